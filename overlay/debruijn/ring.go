package debruijn

import (
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// ring is a node's table, kept up to date, as an overlay.Topology.
type ring struct {
	host   host.Host
	self   contact // without addresses, which can change
	upkeep *upkeep.Service
	placed chan struct{} // closed once the node has a place on the ring

	mu    sync.Mutex
	table table
}

func newRing(h host.Host, service *upkeep.Service) *ring {
	r := &ring{host: h, self: newContact(peer.AddrInfo{ID: h.ID()}), upkeep: service, placed: make(chan struct{})}
	r.table.self = r.self
	return r
}

// Route implements overlay.Topology.
func (r *ring) Route(t overlay.Transit) (overlay.Route, error) {
	select {
	case <-r.placed:
	default: // its predecessor has begun to send before its reply came
		return overlay.Route{}, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.table.route(uint64(t.Key), t.State), nil
}

// Weight implements overlay.Topology. Sources get their shares from their windows.
func (*ring) Weight(peer.ID) float64 { return 1 }

// Unreachable implements overlay.Topology.
func (r *ring) Unreachable(p peer.ID) {
	r.update(func(t *table, now time.Time) {
		known := t.known()
		if i := slices.IndexFunc(known, func(c contact) bool { return c.ID == p }); i >= 0 {
			t.forget(now, known[i])
		}
	})
}

func (r *ring) update(change func(t *table, now time.Time)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.table, time.Now())
}

// view returns this node's view, after which it applies a change, if any.
func (r *ring) view(change func(t *table, now time.Time)) (v view) {
	r.update(func(t *table, now time.Time) {
		v = t.snapshot(now)
		if change != nil {
			change(t, now)
		}
	})
	v.self.Addrs = r.host.Addrs()
	return v
}

// estimate returns the estimate of N.
func (r *ring) estimate() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.table.size()
}
