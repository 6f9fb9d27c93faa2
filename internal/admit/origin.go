package admit

import (
	"hash/maphash"
	"net/netip"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Subnets are the prefix lengths that group peers into senders.
type Subnets struct{ IPv4Bits, IPv6Bits int }

// Identify fills in who is at the other end of a connection.
func (r *Room) Identify(t *Ticket, conn network.Conn) {
	t.From = conn.RemotePeer()
	t.Peer, t.Weight, t.Trusted = maphash.String(r.seed, string(t.From)), 1, r.config.Allowlist[t.From]
	if t.Sender = t.Peer; r.config.Subnets == nil {
		return
	}
	if prefix, ok := r.config.Subnets.of(conn.RemoteMultiaddr()); ok {
		t.Sender = maphash.Comparable(r.seed, prefix)
		t.Peer ^= t.Sender // a peer may be in two subnets at once
	}
}

func (r *Room) weigh(t *Ticket) {
	if r.config.Weights != nil {
		t.Weight = control.LimitWeight(r.config.Weights(t.From))
	}
}

// of returns the subnet of addr, if it has an IP.
func (s *Subnets) of(addr multiaddr.Multiaddr) (netip.Prefix, bool) {
	raw, err := manet.ToIP(addr)
	if err != nil {
		return netip.Prefix{}, false
	}
	ip, _ := netip.AddrFromSlice(raw)
	bits := s.IPv6Bits
	if ip = ip.Unmap(); ip.Is4() {
		bits = s.IPv4Bits
	}
	prefix, err := ip.Prefix(bits)
	return prefix, err == nil
}
