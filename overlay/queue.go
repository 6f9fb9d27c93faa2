package overlay

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// queue holds the parcels that wait for one link, or for the handler. It serves
// the neighbours that they came from in proportion to their weights, by
// start-time fair queueing. It needs no limit of its own: whoever brings a
// parcel has already been given room for it.
type queue struct {
	weight func(peer.ID) float64
	// ready holds a signal when it may be worth taking again.
	ready signal
	// started counts the node's own messages as they leave.
	started meter

	lanes  []*lane
	clock  float64 // the virtual time at which the latest parcel left
	length int
}

// lane holds the parcels of one neighbour, oldest first.
type lane struct {
	from    peer.ID
	parcels []*parcel
	due     float64 // the virtual time of its next turn
}

func newQueue(weight func(peer.ID) float64) *queue {
	return &queue{weight: weight, ready: newSignal(), started: meter{horizon: slack}}
}

func (q *queue) push(p *parcel) {
	l := q.lane(p.from)
	if l == nil {
		l = &lane{from: p.from, due: q.clock}
		q.lanes = append(q.lanes, l)
	}
	l.parcels = append(l.parcels, p)
	q.length++
	q.ready.raise()
}

// peek returns the eligible parcel whose turn is next, or nil. Parcels that are
// not eligible hold up no others.
func (q *queue) peek(eligible func(*parcel) bool) (next *parcel) {
	var due float64
	for _, l := range q.lanes {
		if next != nil && l.due >= due {
			continue
		}
		if i := slices.IndexFunc(l.parcels, eligible); i >= 0 {
			next, due = l.parcels[i], l.due
		}
	}
	return next
}

// remove takes p out, and counts that as its lane's turn.
func (q *queue) remove(p *parcel) {
	l := q.lane(p.from)
	i := slices.Index(l.parcels, p)
	l.parcels = slices.Delete(l.parcels, i, i+1)
	q.length--
	if p.Hops == 0 {
		q.started.mark(time.Now())
	}
	q.clock = max(q.clock, l.due)
	l.due = q.clock + 1/q.weight(l.from)
	// An empty lane stays until its next turn, or it could return for another at once.
	q.lanes = slices.DeleteFunc(q.lanes, func(l *lane) bool {
		return q.length == 0 || len(l.parcels) == 0 && l.due <= q.clock
	})
	if q.length == 0 {
		q.clock = 0
	}
}

// drain empties the queue, and returns what it held.
func (q *queue) drain() (all []*parcel) {
	for _, l := range q.lanes {
		all = append(all, l.parcels...)
	}
	q.lanes, q.clock, q.length = nil, 0, 0
	return all
}

// count returns how many parcels came from a peer, and how many of those have the key.
func (q *queue) count(from peer.ID, key uint64) (all, withKey int) {
	l := q.lane(from)
	if l == nil {
		return 0, 0
	}
	for _, p := range l.parcels {
		if p.Key == key {
			withKey++
		}
	}
	return len(l.parcels), withKey
}

func (q *queue) lane(from peer.ID) *lane {
	for _, l := range q.lanes {
		if l.from == from {
			return l
		}
	}
	return nil
}
