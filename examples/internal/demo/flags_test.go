package demo

import (
	"io"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBadFlagsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-nodes 1":        "-nodes must be from 2",
		"-nodes many":     "flag -nodes",
		"-capacity NaN":   "-capacity must be",
		"-capacity -5":    "-capacity must be",
		"-duration 0":     "-duration must be",
		"-duration 10":    "flag -duration",
		"-overload Inf":   "-overload must be",
		"-law fair":       "share, paper or none",
		"-key file -json": "-key runs one node, but -json is for the demo",
		"-json true":      `unexpected argument "true"`,
	} {
		var stdout, stderr strings.Builder
		assert.Equal(t, 2, Run(t.Context(), Overlay{Capacity: 1}, strings.Fields(args), nil, &stdout, &stderr), args)
		assert.Contains(t, stderr.String(), want)
		assert.Empty(t, stdout.String())
	}
}

func TestHelpIsNotAnError(t *testing.T) {
	var stdout strings.Builder
	assert.Zero(t, Run(t.Context(), Overlay{About: "What it is."}, []string{"-help"}, nil, &stdout, io.Discard))
	assert.Regexp(t, `(?s)^What it is.*-join multiaddr`, stdout.String())
}

func FuzzMember(f *testing.F) {
	f.Add(" /ip4/127.0.0.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA\r\n")
	f.Add("/ip6/::1/udp/1/quic-v1")
	f.Fuzz(func(t *testing.T, text string) {
		member, err := parseMember(text)
		if err != nil {
			require.ErrorContains(t, err, "-join address is malformed")
			return
		}
		_, err = peer.IDFromBytes([]byte(member.ID))
		require.NoError(t, err)
		require.Len(t, member.Addrs, 1)
	})
}
