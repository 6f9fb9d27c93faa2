// Package testnet builds networks of real libp2p hosts for tests: in memory
// and in virtual time, or on loopback.
package testnet

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/localhost"
)

// never is the latency of a lost packet.
const never = 1000 * time.Hour

// Net is an in-memory QUIC network. Create it inside a synctest bubble; it is
// closed, with its hosts, when the test ends. It is safe for concurrent use.
type Net struct {
	tb   testing.TB
	sim  *simnet.Simnet
	seed uint64

	mu     sync.Mutex
	rng    *rand.Rand
	loss   float64
	hosts  []host.Host
	links  map[netip.Addr]*link
	byPeer map[peer.ID]*link
}

// link joins one host to the network.
type link struct {
	delay time.Duration // one way
	cut   bool
}

// New returns an empty network. The seed fixes peer IDs and packet loss.
func New(tb testing.TB, seed uint64) *Net {
	n := &Net{
		tb:     tb,
		seed:   seed,
		rng:    rand.New(rand.NewPCG(seed, 0)),
		links:  make(map[netip.Addr]*link),
		byPeer: make(map[peer.ID]*link),
	}
	n.sim = &simnet.Simnet{LatencyFunc: n.latency, Logger: slog.New(slog.DiscardHandler)}
	n.sim.Start()
	tb.Cleanup(n.close)
	return n
}

// Host adds a host in a /24 of its own. A round trip between two hosts takes
// the sum of their rtt values. Hosts have no resource or connection limits
// unless opts set them.
func (n *Net) Host(rtt time.Duration, opts ...libp2p.Option) host.Host {
	n.tb.Helper()
	n.mu.Lock()
	i := len(n.hosts)
	n.mu.Unlock()
	return n.HostAt(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 1}), rtt, opts...)
}

// HostAt is like Host, with a chosen IPv4 address.
func (n *Net) HostAt(ip netip.Addr, rtt time.Duration, opts ...libp2p.Option) host.Host {
	n.tb.Helper()
	l := &link{delay: rtt / 2}
	n.mu.Lock()
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], n.seed)
	binary.BigEndian.PutUint64(seed[8:], uint64(len(n.hosts)))
	n.links[ip] = l
	n.mu.Unlock()

	fast := simnet.LinkSettings{BitsPerSecond: 10_000 * simlibp2p.OneMbps}
	h, err := localhost.Build(rand.NewChaCha8(seed), append([]libp2p.Option{
		libp2p.ListenAddrStrings(fmt.Sprintf("/ip4/%s/udp/8000/quic-v1", ip)),
		libp2p.Transport(libp2pquic.NewTransport),
		simlibp2p.QUICSimnet(n.sim, simnet.NodeBiDiLinkSettings{Uplink: fast, Downlink: fast}),
	}, opts...)...)
	require.NoError(n.tb, err)

	n.mu.Lock()
	defer n.mu.Unlock()
	n.hosts = append(n.hosts, h)
	n.byPeer[h.ID()] = l
	return h
}

// SetLoss makes the network drop each packet with the given probability.
func (n *Net) SetLoss(probability float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.loss = probability
}

// Cut drops every packet to or from h. Closing h afterwards is a crash: its
// peers are not told.
func (n *Net) Cut(h host.Host) { n.setCut(h, true) }

// Heal undoes Cut.
func (n *Net) Heal(h host.Host) { n.setCut(h, false) }

func (n *Net) setCut(h host.Host, cut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.byPeer[h.ID()].cut = cut
}

func (n *Net) latency(p *simnet.Packet) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	from, to := n.linkOf(p.From), n.linkOf(p.To)
	if from == nil || to == nil || from.cut || to.cut || n.loss > 0 && n.rng.Float64() < n.loss {
		return never
	}
	return from.delay + to.delay
}

func (n *Net) linkOf(addr net.Addr) *link {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return nil
	}
	return n.links[udp.AddrPort().Addr().Unmap()]
}

func (n *Net) close() {
	for _, h := range n.hosts {
		_ = h.Close() // tests close some hosts themselves
	}
	n.sim.Close()
}
