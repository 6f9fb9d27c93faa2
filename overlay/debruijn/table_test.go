package debruijn

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

// model returns the tables of a settled ring, in order, without any hosts.
func model(size int, seed uint64) (tables []*table) {
	for i := range size {
		id := peer.ID(fmt.Sprintf("\x00\x18%016x%08x", seed, i)) // an identity multihash
		tables = append(tables, &table{view: view{self: newContact(peer.AddrInfo{ID: id})}})
	}
	slices.SortFunc(tables, func(a, b *table) int { return after(0).compare(a.self, b.self) })
	for i, t := range tables {
		for step := 1; step < size && step <= maxSuccessors; step++ {
			t.successors = append(t.successors, tables[(i+step)%size].self)
			if step <= maxPredecessors {
				t.predecessors = append(t.predecessors, tables[(i+size-step)%size].self)
			}
		}
	}
	for _, t := range tables {
		d := around(2 * t.self.position)
		t.hearAnchor(time.Time{}, &slices.MinFunc(tables, func(a, b *table) int { return d.compare(a.self, b.self) }).view)
	}
	return tables
}

// follow returns the tables that a message visits, its source first.
func follow(t require.TestingT, tables []*table, at *table, key uint64, state []byte) (path []*table) {
	for {
		path = append(path, at)
		require.LessOrEqual(t, len(path), frame.MaxHops)
		var next contact
		if next, state = at.route(key, state); next.ID == at.self.ID {
			return path
		}
		i, _ := slices.BinarySearchFunc(tables, next, func(t *table, c contact) int { return after(0).compare(t.self, c) })
		at = tables[i]
	}
}

func TestRoutesEndAtTheOwnerWhateverShortcutsAreMissing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		tables := model(rapid.IntRange(1, 60).Draw(t, "size"), rapid.Uint64().Draw(t, "seed"))
		for _, table := range tables {
			table.shortcuts = table.shortcuts[:rapid.IntRange(0, len(table.shortcuts)).Draw(t, "shortcuts")]
		}
		owner := rapid.SampledFrom(tables).Draw(t, "owner")
		for _, offset := range []uint64{0, owner.arc().length - 1, rapid.Uint64Max(owner.arc().length-1).Draw(t, "offset")} {
			for _, source := range tables {
				path := follow(t, tables, source, owner.self.position+offset, nil)
				require.Same(t, owner, path[len(path)-1])
			}
		}
	})
}

// The tests on real hosts reach 1,000 nodes only at full size.
func TestSettledRingsMeetTheirBounds(t *testing.T) {
	for _, size := range []int{16, 200, 1000} {
		tables, rng := model(size, 1), rand.New(rand.NewPCG(1, 2))
		var hops, spares, edges, near int
		for _, source := range tables {
			path := follow(t, tables, source, rng.Uint64(), nil)
			for i, at := range path[:len(path)-1] {
				if !slices.ContainsFunc(at.edges(), func(c contact) bool { return c.ID == path[i+1].self.ID }) {
					spares++
				}
			}
			hops, edges = hops+len(path)-1, edges+len(source.edges())
			if estimate := source.size(); estimate <= 4*size && 4*estimate >= size {
				near++
			}
		}
		assert.LessOrEqual(t, float64(hops)/float64(size), math.Log2(float64(size)))
		assert.LessOrEqual(t, float64(edges)/float64(size), 4.5)
		assert.Less(t, 20*spares, hops, "spares are used only past an arc too long for its owner's edges")
		assert.GreaterOrEqual(t, 10*near, 9*size)
	}
}
