package overlay

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// message is a message while a node holds it. Its functions are called with the
// node locked.
type message struct {
	frame.Message // as it arrived

	from     peer.ID   // the neighbour that it came from, or this node
	offered  time.Time // when its sender first offered it
	deadline time.Time // of a request; zero if it has none
	queued   time.Time // when it began to wait here

	// From its route.
	onward  []byte // the state for the next hop
	ends    KeyRange
	acyclic bool

	isCopy   bool // made for one of a route's Copies
	copied   bool // its own copies have been made
	detached bool // it has been reported as delivered

	// sent, if set, is called each time that it leaves on a link.
	sent func()
	// done reports what became of it to the link or the outbox that it came from.
	done func(frame.Result)
}

// result returns a result that arises at this node.
func (m *message) result(status frame.Status) frame.Result {
	return frame.Result{Answer: frame.Answer{Status: status}, First: uint64(m.ends.First), Last: uint64(m.ends.Last)}
}

// clone returns a copy of m. The result of m is held back until both are done.
func (m *message) clone() *message {
	var (
		done, left = m.done, 2
		result     frame.Result
		base       time.Duration
	)
	c := *m
	c.isCopy, c.Request, c.deadline, c.sent = true, false, time.Time{}, nil
	c.done = func(r frame.Result) {
		base = max(base, r.Base)
		if left--; left == 0 {
			result.Base = base
			done(result)
		}
	}
	either := c.done
	m.done = func(r frame.Result) {
		result = r
		either(r)
	}
	return &c
}

// detach reports m as delivered ahead of time, so that its source does not wait for it.
func (m *message) detach() {
	m.done(m.result(frame.Delivered))
	m.done, m.detached = func(frame.Result) {}, true
}

func (m *message) mergeable() bool { return !m.Request && !m.Pinned }

func (m *message) expired(now time.Time) bool { return !m.deadline.IsZero() && !now.Before(m.deadline) }

// late reports whether m has used up half of the time that its caller allows.
func (m *message) late(now time.Time) bool {
	return !m.deadline.IsZero() && now.Sub(m.offered) > m.deadline.Sub(now)
}
