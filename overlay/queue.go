package overlay

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// queue holds the messages that wait for one link, or for the handler. It serves
// the neighbours that they came from in proportion to their weights, by
// start-time fair queueing. It needs no limit of its own: whoever brings a
// message has already been given room for it.
type queue struct {
	weight func(peer.ID) float64
	// ready holds a signal when it may be worth taking again.
	ready signal
	// serving is the message that the handler is busy with.
	serving *message
	// moved is when the queue last served a message, or was last idle.
	moved time.Time

	lines  []*line
	clock  float64 // the virtual time at which the latest message left
	length int
}

// line holds the messages of one neighbour. The one that was offered first is
// first, so a message that comes back for another try goes ahead of new ones.
type line struct {
	from     peer.ID
	messages []*message
	due      float64 // the virtual time of its next turn
}

func newQueue(weight func(peer.ID) float64) *queue {
	return &queue{weight: weight, ready: newSignal()}
}

func (q *queue) push(m *message) {
	if q.length == 0 && q.serving == nil {
		q.moved = time.Now()
	}
	l := q.line(m.from)
	if l == nil {
		l = &line{from: m.from, due: q.clock}
		q.lines = append(q.lines, l)
	}
	i := len(l.messages)
	for i > 0 && !m.Pinned && l.messages[i-1].offered.After(m.offered) {
		i--
	}
	l.messages = slices.Insert(l.messages, i, m)
	q.length++
	q.ready.raise()
}

// peek returns the eligible message whose turn is next, or nil. Messages that
// are not eligible hold up no others.
func (q *queue) peek(eligible func(*message) bool) (next *message) {
	var due float64
	for _, l := range q.lines {
		if next != nil && l.due >= due {
			continue
		}
		if i := slices.IndexFunc(l.messages, eligible); i >= 0 {
			next, due = l.messages[i], l.due
		}
	}
	if next == nil || !next.late(time.Now()) {
		return next
	}
	// In order, each request would now be served just as its caller gives up.
	for _, m := range q.all() {
		if m.deadline.After(next.deadline) && eligible(m) {
			next = m
		}
	}
	return next
}

// serve takes m out, and counts that as its line's turn.
func (q *queue) serve(m *message) {
	l := q.line(m.from)
	q.moved = time.Now()
	q.clock = max(q.clock, l.due)
	l.due = q.clock + 1/q.weight(l.from)
	q.remove(m)
}

// remove takes m out.
func (q *queue) remove(m *message) {
	l := q.line(m.from)
	i := slices.Index(l.messages, m)
	l.messages = slices.Delete(l.messages, i, i+1)
	q.length--
	// An empty line stays until its next turn, or it could return for another at once.
	q.lines = slices.DeleteFunc(q.lines, func(l *line) bool {
		return q.length == 0 || len(l.messages) == 0 && l.due <= q.clock
	})
	if q.length == 0 {
		q.clock = 0
	}
}

// all returns the waiting messages, in a slice of their own.
func (q *queue) all() (all []*message) {
	for _, l := range q.lines {
		all = append(all, l.messages...)
	}
	return all
}

func (q *queue) line(from peer.ID) *line {
	for _, l := range q.lines {
		if l.from == from {
			return l
		}
	}
	return nil
}

func anyMessage(*message) bool { return true }
