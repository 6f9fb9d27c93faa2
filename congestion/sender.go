package congestion

import (
	"hash/maphash"
	"net/netip"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// sender is who is at the other end of a stream. It lives with the stream.
type sender struct {
	id      peer.ID
	key     uint64 // what it is policed by: a hash that peers cannot predict
	trusted bool
}

// subnets are the prefix lengths that group senders.
type subnets struct{ ipv4Bits, ipv6Bits int }

func (s *Server) identify(id peer.ID, addr multiaddr.Multiaddr) sender {
	from := sender{id: id, trusted: s.config.allowlist[id]}
	if prefix, ok := s.config.subnets.of(addr); ok {
		from.key = maphash.Comparable(s.seed, prefix)
	} else {
		from.key = maphash.String(s.seed, string(id))
	}
	return from
}

// of returns the subnet of addr, if senders are grouped and addr has an IP.
func (s *subnets) of(addr multiaddr.Multiaddr) (netip.Prefix, bool) {
	if s == nil {
		return netip.Prefix{}, false
	}
	raw, err := manet.ToIP(addr)
	if err != nil {
		return netip.Prefix{}, false
	}
	ip, _ := netip.AddrFromSlice(raw)
	bits := s.ipv6Bits
	if ip = ip.Unmap(); ip.Is4() {
		bits = s.ipv4Bits
	}
	prefix, err := ip.Prefix(bits)
	return prefix, err == nil
}
