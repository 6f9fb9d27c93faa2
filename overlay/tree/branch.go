package tree

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// rememberedBroadcasts is how many a node recognizes, should it move to a
// parent that has yet to pass them on.
const rememberedBroadcasts = 1024

// broadcastID is the routing state of a broadcast.
type broadcastID [8]byte

// branch is a node's family, kept up to date, as an overlay.Topology.
type branch struct {
	host   host.Host
	upkeep *upkeep.Service

	mu     sync.Mutex
	family family
	// courted is the node being petitioned. Its first broadcast may overtake its ruling.
	courted    peer.ID
	broadcasts []broadcastID // the latest last
	leaving    bool
}

// Route implements overlay.Topology.
func (b *branch) Route(t overlay.Transit) (overlay.Route, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch f := &b.family; {
	case t.Key == broadcastKey:
		return b.routeBroadcast(t)
	case t.Key != reportKey:
		return overlay.Route{}, fmt.Errorf("tree: unknown key %d", t.Key)
	case f.isRoot():
		return overlay.Route{Next: peer.AddrInfo{ID: f.self}}, nil
	case b.leaving && f.parent.ID == "":
		// No one would adopt it now, and the root cannot be part of a loop.
		return overlay.Route{Next: f.standing.root}, nil
	default:
		return overlay.Route{Next: f.parent, Acyclic: true}, nil // at an orphan, the route that waits
	}
}

func (b *branch) routeBroadcast(t overlay.Transit) (overlay.Route, error) {
	f := &b.family
	var id broadcastID
	switch {
	case t.From == f.self && f.isRoot():
		_, _ = rand.Read(id[:]) // it cannot fail
	case t.From != f.parent.ID && t.From != b.courted || len(t.State) != len(id):
		return overlay.Route{}, errors.New("tree: only the root can broadcast")
	default:
		if id = broadcastID(t.State); slices.Contains(b.broadcasts, id) {
			return overlay.Route{}, errors.New("tree: broadcast was heard before")
		}
		b.broadcasts = append(b.broadcasts[max(0, len(b.broadcasts)+1-rememberedBroadcasts):], id)
	}
	// Copies is not empty even at a leaf, so that a broadcast that now counts as
	// heard is not returned and routed again.
	self := peer.AddrInfo{ID: f.self}
	route := overlay.Route{Next: self, Copies: []peer.AddrInfo{self}, State: id[:]}
	for _, c := range f.children {
		route.Copies = append(route.Copies, c.AddrInfo)
	}
	return route, nil
}

// Weight implements overlay.Topology: a neighbour weighs as much as the number
// of nodes that its messages are from or, coming from the parent, for.
func (b *branch) Weight(p peer.ID) float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := &b.family
	if i := f.indexOf(p); i >= 0 {
		return float64(f.children[i].subtree)
	}
	if p == f.parent.ID {
		return float64(f.subtree())
	}
	return 1
}

// Unreachable implements overlay.Topology.
func (b *branch) Unreachable(p peer.ID) { b.update(func(f *family) { f.forget(p) }) }

func (b *branch) update(change func(*family)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change(&b.family)
}
