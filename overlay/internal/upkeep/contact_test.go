package upkeep

import (
	"fmt"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/cryptobyte"
)

const someID = "\x00\x01\xaa"

func encode(contacts ...peer.AddrInfo) cryptobyte.String {
	var b cryptobyte.Builder
	AddContacts(&b, contacts)
	return b.BytesOrPanic()
}

func TestContactKeepsTheFirstAddressesThatFit(t *testing.T) {
	contact := peer.AddrInfo{ID: someID, Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/unix/" + strings.Repeat("x", maxAddrSize))}}
	for port := range 2 * maxAddrs {
		contact.Addrs = append(contact.Addrs, multiaddr.StringCast(fmt.Sprint("/ip4/127.0.0.1/tcp/", port)))
	}
	var got []peer.AddrInfo
	s := encode(contact)
	require.True(t, ReadContacts(&s, &got, 1))
	assert.Equal(t, []peer.AddrInfo{{ID: someID, Addrs: contact.Addrs[1 : 1+maxAddrs]}}, got)

	s = encode(contact, contact)
	assert.False(t, ReadContacts(&s, &got, 1), "the list is over its limit")
}

func TestAddressOfAnUnknownTransportIsSkipped(t *testing.T) {
	var got peer.AddrInfo
	s := cryptobyte.String("\x03" + someID + "\x00\x0a" + "\x03\xff\xff\x7f" + "\x05\x04\x7f\x00\x00\x01")
	require.True(t, ReadContact(&s, &got))
	assert.Equal(t, []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1")}, got.Addrs)
}

func FuzzContacts(f *testing.F) {
	const limit = 3
	f.Add([]byte(encode(peer.AddrInfo{ID: someID}, peer.AddrInfo{ID: someID, Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/ip6/::1/udp/1/quic-v1")}})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var contacts, again []peer.AddrInfo
		if s := cryptobyte.String(data); !ReadContacts(&s, &contacts, limit) {
			return
		}
		require.LessOrEqual(t, len(contacts), limit)
		s := encode(contacts...)
		require.True(t, ReadContacts(&s, &again, limit))
		require.Equal(t, contacts, again)
	})
}
