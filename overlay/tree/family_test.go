package tree

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

// families returns a root, and nodes that have yet to join. An ID is an index.
func families(count int) (all []*family) {
	for i := range count {
		all = append(all, &family{self: peer.ID([]byte{byte(i)}), fanOut: minFanOut})
	}
	all[0].standing.root.ID = all[0].self
	return all
}

// Nodes petition anyone at any time, lose their parents and children at random,
// and hear their rulings late.
func TestNoOrderOfEventsMakesACycle(t *testing.T) {
	type adoption struct {
		parent   peer.ID
		standing standing
	}
	property.Check(t, func(t *rapid.T) {
		all, now, underWay := families(6), time.Unix(1, 0), make(map[*family]adoption)
		for range 300 {
			f, other := rapid.SampledFrom(all[1:]).Draw(t, "node"), rapid.SampledFrom(all).Draw(t, "other")
			if a, ok := underWay[f]; ok {
				delete(underWay, f)
				f.attach(peer.AddrInfo{ID: a.parent}, a.standing)
			} else if rapid.IntRange(0, 3).Draw(t, "event") == 0 {
				f.forget(other.self)
				now = now.Add(time.Second)
			} else if p := f.petition(now); f != other {
				if r := other.rule(now, &p); r.outcome == adopted {
					underWay[f] = adoption{other.self, r.standing}
				}
			}

			require.LessOrEqual(t, len(other.children), minFanOut)
			for path := []*family{f}; f.parent.ID != ""; path = append(path, f) {
				f = all[f.parent.ID[0]]
				require.False(t, slices.Contains(path, f), "cycle")
			}
		}
	})
}

func TestChainStopsAtTheDepthLimit(t *testing.T) {
	all, now := families(maxDepth+2), time.Now()
	for i, f := range all[1:] {
		p := f.petition(now)
		r := all[i].rule(now, &p)
		if i < maxDepth {
			require.True(t, r.outcome == adopted && f.attach(peer.AddrInfo{ID: all[i].self}, r.standing))
		} else {
			assert.Equal(t, ruling{redirected, r.standing, peer.AddrInfo{ID: all[0].self}}, r)
		}
	}
}
