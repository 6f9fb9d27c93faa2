package debruijn

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay"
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
		s := survey{image: t.image()}
		next := slices.MinFunc(tables, func(a, b *table) int { return around(s.image.start).compare(a.self, b.self) }).self
		for more := true; more; {
			next, more = s.hear(time.Time{}, t, &tableOf(tables, next.ID).view)
		}
	}
	return tables
}

func tableOf(tables []*table, id peer.ID) *table {
	i, _ := slices.BinarySearchFunc(tables, uint64(Position(id)), func(t *table, position uint64) int { return cmp.Compare(t.self.position, position) })
	return tables[i]
}

// chooser picks the next hop of a route.
type chooser func(overlay.Route) peer.AddrInfo

func next(r overlay.Route) peer.AddrInfo { return r.Next }

// follow returns the tables that a message visits, its source first.
func follow(t require.TestingT, tables []*table, at *table, key uint64, state []byte, choose chooser) (path []*table) {
	for {
		path = append(path, at)
		require.LessOrEqual(t, len(path), frame.MaxHops)
		route := at.route(key, state)
		if route.Next.ID == at.self.ID {
			return path
		}
		at, state = tableOf(tables, choose(route).ID), route.State
	}
}

func TestRoutesEndAtTheOwnerWhateverShortcutsAreMissing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		tables := model(rapid.IntRange(1, 60).Draw(t, "size"), rapid.Uint64().Draw(t, "seed"))
		for _, table := range tables {
			table.shortcuts = table.shortcuts[:rapid.IntRange(0, len(table.shortcuts)).Draw(t, "shortcuts")]
		}
		anyOffered := func(r overlay.Route) peer.AddrInfo {
			return rapid.SampledFrom(slices.Concat([]peer.AddrInfo{r.Next}, r.Alternatives, r.Detours)).Draw(t, "next")
		}
		owner := rapid.SampledFrom(tables).Draw(t, "owner")
		for _, offset := range []uint64{0, owner.arc().length - 1, rapid.Uint64Max(owner.arc().length-1).Draw(t, "offset")} {
			for _, source := range tables {
				path := follow(t, tables, source, owner.self.position+offset, nil, anyOffered)
				require.Same(t, owner, path[len(path)-1])
			}
		}
	})
}

// The tests on real hosts reach 1,000 nodes only at full size. Here each message
// takes the least loaded of the hops on offer. A load of 1 is N × capacity / log₂ N.
func TestSettledRingsMeetTheirBounds(t *testing.T) {
	for _, size := range []int{16, 200, 1000} {
		tables, rng := model(size, 1), rand.New(rand.NewPCG(1, 2))
		const each = 20
		load, owned := make(map[peer.ID]int), make(map[peer.ID]int)
		leastLoaded := func(r overlay.Route) peer.AddrInfo {
			return slices.MinFunc(append(r.Alternatives, r.Next), func(a, b peer.AddrInfo) int { return load[a.ID] - load[b.ID] })
		}
		var hops, edges, near, contacts int
		for _, source := range slices.Repeat(tables, each) {
			path := follow(t, tables, source, rng.Uint64(), nil, leastLoaded)
			for _, at := range path[1:] {
				load[at.self.ID]++
			}
			owned[path[len(path)-1].self.ID]++
			hops += len(path) - 1
		}
		for _, table := range tables {
			edges += len(table.edges())
			contacts += len(distinct(after(0), table.known()))
			if estimate := table.size(); estimate <= 4*size && 4*estimate >= size {
				near++
			}
		}
		fullAt := func(load map[peer.ID]int) float64 {
			return each * math.Log2(float64(size)) / float64(slices.Max(slices.Collect(maps.Values(load))))
		}
		t.Logf("%d nodes: %.1f hops, %d contacts; the busiest is full at a load of %.2f, and would be at %.2f with only its own keys",
			size, float64(hops)/float64(each*size), contacts/size, fullAt(load), fullAt(owned))
		assert.LessOrEqual(t, float64(hops)/float64(each*size), 0.7*math.Log2(float64(size)))
		assert.GreaterOrEqual(t, fullAt(load), 0.75*min(1.5, fullAt(owned)))
		assert.LessOrEqual(t, float64(edges)/float64(size), 4.5)
		assert.GreaterOrEqual(t, 10*near, 9*size)
	}
}
