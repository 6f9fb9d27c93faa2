package overlay

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// sweepInterval is how often a node that holds messages checks their times.
	sweepInterval = 100 * time.Millisecond
	// retryInterval is how long a queue stands still before its messages are
	// routed again, and the pause between two attempts to open a link.
	retryInterval = 250 * time.Millisecond
	// maxWait is how long a message waits in a queue before it is returned.
	maxWait = time.Second
	// maxBehind is the most copies that a queue keeps without their source waiting.
	maxBehind = 1024
)

// maintain starts the messages for which a result has made room, and keeps any
// from waiting too long, until Close. It has no timer while the node is empty.
func (n *Node) maintain() {
	var tick <-chan time.Time
	for {
		swept := false
		select {
		case <-n.ctx.Done():
			return
		case <-n.changed:
		case <-tick:
			swept = true
		}
		n.mu.Lock()
		now := time.Now()
		if swept && !n.sweep(now) {
			tick = nil
		} else if swept || tick == nil {
			tick = time.After(sweepInterval)
		}
		for _, m := range slices.Concat(n.own.due(now), n.relayed.due(now)) {
			n.forward(m)
		}
		n.admit()
		n.mu.Unlock()
	}
}

// sweep reports whether the node still holds messages, or has senders waiting.
func (n *Node) sweep(now time.Time) (busy bool) {
	n.own.age(now)
	for _, q := range slices.Collect(n.queues) {
		if q != n.arrived && now.Sub(q.moved) >= retryInterval {
			n.reroute(q, false)
		}
		n.evict(now, q)
		busy = busy || q.length > 0 || q.serving != nil
	}
	return busy || n.own.length+n.relayed.length+n.senders.length > 0
}

// evict drops the expired messages of a queue, and returns to their sources
// those that have waited too long. So a destination that is slow takes up no
// shared room for long, and no cycle of waits can last. The next in turn stays,
// to keep a slow handler or link busy.
func (n *Node) evict(now time.Time, q *queue) {
	if q.serving != nil {
		n.bypass(now, q, q.serving)
	}
	next := q.peek(anyMessage)
	for _, m := range q.all() {
		switch {
		case m.expired(now):
			q.remove(m)
			n.drop(m, frame.Expired)
		case m.Pinned:
			n.bypass(now, q, m)
		case m != next && now.Sub(m.queued) >= maxWait:
			q.remove(m)
			n.stats.Returned++
			m.done(m.result(frame.Returned))
		}
	}
}

// bypass keeps a queue that stands still from holding up a broadcast, which
// cannot be returned. The queue keeps what it has room for. It loses the rest
// only once it has been stuck for as long as would make a link count as failed.
func (n *Node) bypass(now time.Time, q *queue, m *message) {
	switch still := now.Sub(q.moved); {
	case !m.Pinned || m.Request || m.detached || still < maxWait:
	case q.length <= maxBehind || m == q.serving:
		m.detach()
	case still >= linkTimeout:
		q.remove(m)
		n.drop(m, frame.Shed)
	}
}
