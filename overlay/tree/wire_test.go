package tree

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"
)

var someone = peer.AddrInfo{ID: "\x00\x01\xaa", Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/1")}}

func FuzzPetition(f *testing.F) {
	f.Add((&petition{someone, maxSize, 1}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := parsePetition(data)
		if err != nil {
			return
		}
		again, err := parsePetition(p.encode())
		require.NoError(t, err)
		require.Equal(t, p, again)

		root := family{self: "\x00\x01\xbb", fanOut: minFanOut}
		root.standing.root.ID = root.self
		r := root.rule(time.Now(), &p)
		_, err = parseRuling(r.encode())
		require.NoError(t, err, "every petition gets a valid ruling")
	})
}

func FuzzRuling(f *testing.F) {
	f.Add((&ruling{outcome: adopted, standing: standing{someone, 1, 2, 3}}).encode())
	f.Add((&ruling{redirected, standing{someone, 1, maxDepth, maxSize}, someone}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := parseRuling(data)
		if err != nil {
			return
		}
		again, err := parseRuling(r.encode())
		require.NoError(t, err)
		require.Equal(t, r, again)

		var child family
		if r.outcome == adopted && child.attach(someone, r.standing) {
			require.LessOrEqual(t, int(child.standing.depth), maxDepth)
		}
	})
}
