package debruijn

import (
	"math"
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

const (
	// The ring survives the loss of any maxSuccessors-1 nodes in a row.
	maxSuccessors   = 8
	maxPredecessors = 4
	// maxShortcuts is one view, and the successors of two more.
	maxShortcuts = maxPredecessors + 1 + 3*maxSuccessors
)

// view is what a node tells others of its part of the ring, nearest first.
type view struct {
	self                     contact
	successors, predecessors []contact
}

// arc returns the keys that the node owns.
func (v *view) arc() arc {
	if len(v.successors) == 0 {
		return arc{start: v.self.position}
	}
	return arc{v.self.position, v.successors[0].position - v.self.position}
}

// run returns the nodes of the view in ring order. In a small ring, some come twice.
func (v *view) run() []contact {
	run := slices.Clone(v.predecessors)
	slices.Reverse(run)
	return slices.Concat(run, []contact{v.self}, v.successors)
}

// table is all that a node knows of the ring. It does no I/O and has no lock.
// Its lists are replaced, never changed in place, so a copy of one stays valid.
type table struct {
	view
	// shortcuts are a run of nodes, in ring order, that covers the node's image.
	shortcuts        []contact
	predecessorHeard time.Time
	suspects         suspects
}

func (t *table) known() []contact { return slices.Concat(t.successors, t.shortcuts, t.predecessors) }

// edges returns the successor, and the known owners of the node's arc doubled.
func (t *table) edges() []contact {
	if len(t.successors) == 0 {
		return nil
	}
	own := t.arc()
	image := arc{2 * own.start, 2 * own.length}
	if own.length >= 1<<63 {
		image.length = 0
	}
	known := t.known()
	edges := []contact{t.successors[0], before(image.start).nearest(append(known, t.self))}
	for _, c := range known {
		if image.contains(c.position) {
			edges = append(edges, c)
		}
	}
	return distinct(after(t.self.position), without(t.self.ID, edges))
}

// size estimates the number of nodes from the spacing of the successors.
func (t *table) size() int {
	if len(t.successors) < maxSuccessors { // they go all the way round, or some just failed
		return len(distinct(after(0), t.known())) + 1
	}
	span := float64(t.successors[maxSuccessors-1].position-t.self.position) / (1 << 64)
	return int(min(math.Round(maxSuccessors/span), math.MaxInt32))
}

// snapshot returns the view to give out. It leaves out predecessors that have
// gone quiet, lest the asker take a dead one for its successor.
func (t *table) snapshot(now time.Time) view {
	v := t.view
	if now.Sub(t.predecessorHeard) > upkeep.Timeout {
		v.predecessors = nil
	}
	return v
}

// meet records a live member, which becomes the successor if it is the nearest.
func (t *table) meet(now time.Time, c contact) {
	t.suspects.clear(c.ID)
	if d := after(t.self.position); len(t.successors) == 0 || d(c) <= d(t.successors[0]) {
		t.successors = t.sift(now, d, maxSuccessors, []contact{c}, t.successors)
	}
}

// hearPredecessor applies the view of a node that takes this one for its successor.
func (t *table) hearPredecessor(now time.Time, v *view) {
	d := before(t.self.position)
	if current := t.snapshot(now).predecessors; len(current) == 0 || d(v.self) <= d(current[0]) {
		t.predecessors = t.sift(now, d, maxPredecessors, []contact{v.self}, d.beyond(v.self, v.predecessors))
		t.predecessorHeard = now
	}
}

// hearSuccessor applies the view of the node that this one took for its successor.
func (t *table) hearSuccessor(now time.Time, v *view) {
	d := after(t.self.position)
	t.suspects.clear(v.self.ID)
	t.successors = t.sift(now, d, maxSuccessors,
		[]contact{v.self},
		d.beyond(v.self, v.successors), // the rest has wrapped around, and could revive the dead
		d.within(v.self, v.predecessors[:min(1, len(v.predecessors))]),
		d.within(v.self, t.successors)) // they joined while the call was under way
}

// image returns the points that the shortcuts should cover: the arcs of this
// node and of the overlap on either side, doubled.
func (t *table) image() arc {
	from, to := t.self.position, t.self.position
	if n := min(overlap, len(t.predecessors)); n > 0 {
		from = t.predecessors[n-1].position
	}
	if n := min(overlap+1, len(t.successors)); n > 0 {
		to = t.successors[n-1].position
	}
	return arc{2 * from, 2 * min(to-from, math.MaxInt64)}
}

// hearShortcuts applies a run of nodes in ring order, which is not empty.
func (t *table) hearShortcuts(now time.Time, run []contact) {
	t.shortcuts = t.sift(now, after(run[0].position), maxShortcuts, run)
}

// anchor returns the known node nearest to the start of the image.
func (t *table) anchor() contact {
	return around(t.image().start).nearest(append(t.known(), t.self))
}

// settleAfter takes the place that the node with the given view has granted.
func (t *table) settleAfter(now time.Time, v *view) {
	t.suspects.clear(v.self.ID)
	following := v.successors
	if len(following) < maxSuccessors {
		following = append(slices.Clip(following), v.self)
	}
	t.successors = t.sift(now, after(t.self.position), maxSuccessors, following, t.successors)
	t.hearPredecessor(now, v)
}

// forget removes a node that has failed.
func (t *table) forget(now time.Time, c contact) {
	id := c.ID
	t.suspects.add(now, c)
	t.successors, t.predecessors, t.shortcuts = without(id, t.successors), without(id, t.predecessors), without(id, t.shortcuts)
	if len(t.successors) == 0 {
		// Any node will do: predecessors lead back from it to the right one.
		t.successors = t.sift(now, after(t.self.position), 1, t.known())
	}
}

// sift returns the nearest few of the contacts, without this node or suspects.
func (t *table) sift(now time.Time, d distance, limit int, lists ...[]contact) []contact {
	kept := distinct(d, slices.DeleteFunc(slices.Concat(lists...), func(c contact) bool {
		return c.position == t.self.position || t.suspects.shuns(now, c.ID)
	}))
	return kept[:min(limit, len(kept))]
}

// distinct sorts contacts in place, and keeps the first mention of each.
func distinct(d distance, contacts []contact) []contact {
	slices.SortStableFunc(contacts, d.compare)
	return slices.CompactFunc(contacts, func(a, b contact) bool { return a.ID == b.ID })
}
