package debruijn

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
)

// overlap is how many nodes on either side of a point's owner can forward in
// its place. Hashing makes some arcs many times longer than others, and their
// owners would otherwise forward that much more.
const overlap = 2

// route returns the next step of a message, given the state that it came with.
// Every hop either lowers the cursor's steps or nears its point, so no route
// loops, however stale the nodes' tables are.
func (t *table) route(key uint64, state []byte) overlay.Route {
	if own := t.arc(); own.contains(key) {
		return overlay.Route{Next: t.self.AddrInfo, Keys: own.keys()}
	}
	c := t.plan(key)
	carried, ok := parseCursor(state, key)
	lowered := !ok || c.steps < carried.steps
	if !lowered {
		c = carried
	}

	d, known := before(c.point), t.known()
	behind, ahead := d.nearestFew(1+overlap, known), after(c.point+1).nearestFew(overlap, known)
	owner, behind := behind[0], behind[1:]
	route := overlay.Route{Next: owner.AddrInfo, State: c.encode()}
	if c.steps == 0 {
		end := after(c.point + 1).nearest([]contact{ahead[0], t.self})
		route.Keys = arc{owner.position, end.position - owner.position}.keys()
	}
	switch {
	case !lowered:
		route.Detours = addrInfos(d.within(t.self, behind))
	case c.steps == 0:
		route.Detours = addrInfos(behind)
	default:
		route.Alternatives = addrInfos(slices.Concat(behind, ahead))
	}
	return route
}

// plan returns the point with the fewest steps to the key, among those whose
// surroundings the node knows.
func (t *table) plan(key uint64) cursor {
	best := plan(t.arc(), key).shift(key)
	for _, run := range [][]contact{t.shortcuts, t.run()} {
		if len(run) > 1 {
			if c := plan(span(run), key); c.steps <= best.steps {
				best = c
			}
		}
	}
	return best
}

// span returns the arc from the first to the last of a run of nodes.
func span(run []contact) arc {
	a := arc{start: run[0].position}
	for _, c := range run[1:] {
		if c.position-a.start <= a.length { // the run has gone all the way round
			return arc{start: a.start}
		}
		a.length = c.position - a.start
	}
	return a
}

func (a arc) keys() overlay.KeyRange {
	return overlay.KeyRange{First: overlay.Key(a.start), Last: overlay.Key(a.start + a.length - 1)}
}

func addrInfos(contacts []contact) []peer.AddrInfo {
	infos := make([]peer.AddrInfo, len(contacts))
	for i, c := range contacts {
		infos[i] = c.AddrInfo
	}
	return infos
}
