package overlay_test

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

// ring is a topology as a user would write one: fixed members in a circle. A
// key ends at the member with that index, modulo their number.
type ring struct {
	t      *testing.T
	net    *testnet.Net
	hosts  []host.Host
	nodes  []*overlay.Node
	ledger overlaytest.Ledger

	// route, if set, replaces the way round.
	route func(at int, t overlay.Transit) (overlay.Route, error)

	mu   sync.Mutex
	lost []peer.ID // as reported to Unreachable
}

// ringOptions has usable zero values: 20 ms round trips and 100 messages a second.
type ringOptions struct {
	roundTrip time.Duration
	capacity  float64
	adjust    func(at int, config *overlay.Config)
	route     func(r *ring, at int, t overlay.Transit) (overlay.Route, error)
}

// seat is the ring as one member's overlay.Topology.
type seat struct {
	*ring
	index int
}

func (s seat) Route(t overlay.Transit) (overlay.Route, error) {
	if s.route != nil {
		return s.route(s.index, t)
	}
	return s.onward(s.index, t), nil
}

func (seat) Weight(peer.ID) float64 { return 1 }

func (s seat) Unreachable(p peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lost = append(s.lost, p)
}

func newRing(t *testing.T, size int, o ringOptions) *ring {
	r := &ring{t: t, net: testnet.New(t, 1)}
	if o.route != nil {
		r.route = func(at int, t overlay.Transit) (overlay.Route, error) { return o.route(r, at, t) }
	}
	for range size {
		r.hosts = append(r.hosts, r.net.Host(cmp.Or(o.roundTrip, 20*time.Millisecond)/2))
	}
	for i, h := range r.hosts {
		config := overlaytest.Config(cmp.Or(o.capacity, 100), r.ledger.Handler(h.ID()))
		if o.adjust != nil {
			o.adjust(i, &config)
		}
		node, err := overlay.New(h, seat{r, i}, config)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, node.Close()) })
		r.nodes = append(r.nodes, node)
	}
	return r
}

func (r *ring) member(index int) peer.AddrInfo {
	return *host.InfoFromHost(r.hosts[index%len(r.hosts)])
}

func (r *ring) onward(at int, t overlay.Transit) overlay.Route {
	if t.Key%overlay.Key(len(r.hosts)) != overlay.Key(at) {
		at++
	}
	return overlay.Route{Next: r.member(at)}
}

func (r *ring) isLost(index int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Contains(r.lost, r.hosts[index].ID())
}

func (r *ring) trySend(source int, key overlay.Key) error {
	return r.ledger.Send(source, key, func(payload []byte) error { return r.nodes[source].TrySend(key, payload) })
}

func (r *ring) send(source int, key overlay.Key) error {
	return r.ledger.Send(source, key, func(payload []byte) error { return r.nodes[source].Send(r.t.Context(), key, payload) })
}

// request is sent by member 0.
func (r *ring) request(key overlay.Key) error {
	_, err := r.nodes[0].Request(r.t.Context(), key, r.ledger.Enter(0, key))
	return err
}

// goodput offers a load for six seconds, and returns the rate of deliveries in the last two.
func (r *ring) goodput(perSecond float64, try func() error) float64 {
	overlaytest.Offer(r.t, perSecond, 4*time.Second, try)
	start := time.Now()
	overlaytest.Offer(r.t, perSecond, 2*time.Second, try)
	return float64(len(r.ledger.DeliveredSince(start))) / 2
}

// slowAt makes one member's handler take the given time, or until it closes.
func slowAt(index int, delay time.Duration) func(int, *overlay.Config) {
	return func(at int, config *overlay.Config) {
		if handle := config.Handler; at == index {
			config.Handler = func(ctx context.Context, m overlay.Message) []byte {
				select {
				case <-time.After(delay):
				case <-ctx.Done():
				}
				return handle(ctx, m)
			}
		}
	}
}

func within(t *testing.T, limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	return ctx
}
