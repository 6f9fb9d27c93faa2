package overlay

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// idleTimeout is how long an unused link is kept, and how long messages wait
// for a link that does not move before they are routed again.
const idleTimeout = 30 * time.Second

// outbound is the sending end of a link. It outlives the failure of a stream,
// for as long as the topology routes messages to its peer.
type outbound struct {
	node *Node
	// Guarded by the node's lock. Only run takes parcels out of the queue.
	peer  peer.AddrInfo
	queue *queue
}

func (o *outbound) run() {
	n := o.node
	for {
		n.mu.Lock()
		to := o.peer
		n.mu.Unlock()

		s, err := n.openSession(to, o.queue.ready)
		wentIdle := err == nil && o.pump(s)
		if n.ctx.Err() != nil {
			return
		}
		if !wentIdle {
			n.topology.Unreachable(to.ID)
		}
		if o.vacate(!wentIdle) || !n.sleep(retryInterval) || o.vacate(!wentIdle) {
			return
		}
	}
}

// vacate reroutes the queue. If that empties it, it removes the link and
// returns true.
func (o *outbound) vacate(failed bool) bool {
	n := o.node
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reroute(o.queue, failed)
	if o.queue.length > 0 {
		return false
	}
	delete(n.outbound, o.peer.ID)
	return true
}

// pump sends on a session until it can take no more, or has gone unused.
func (o *outbound) pump(s *session) (wentIdle bool) {
	idle := time.NewTimer(idleTimeout)
	defer idle.Stop()
	for {
		m, mergeable, open := o.next(s)
		if !open {
			return false
		}
		if m != nil {
			if mergeable && o.node.config.Merge != nil {
				o.merge(s, m)
			}
			if frame.Write(s.stream, m.Encode()) != nil {
				s.stream.Reset() // its reader accounts for the loss
				return false
			}
			continue
		}
		idle.Reset(idleTimeout)
		select {
		case <-o.queue.ready: // the session raises it too, when it ends
		case <-idle.C:
			if o.review(s) {
				return true
			}
		}
	}
}

// next moves a parcel from the queue to the session, if any has room there.
func (o *outbound) next(s *session) (m *frame.Message, mergeable, open bool) {
	n := o.node
	n.mu.Lock()
	defer n.mu.Unlock()
	for !s.retired {
		p := o.queue.peek(s.fits)
		if p == nil {
			return nil, false, true
		}
		o.queue.remove(p)
		if p.Request && len(s.answers) == maxRequests {
			// Waiting for an answer would be a way to deadlock.
			n.drop(p, frame.Shed)
			continue
		}
		p.release()
		return s.take(p), p.mergeable(), true
	}
	return nil, false, false
}

// merge folds into m the parcels with its key that are waiting now.
func (o *outbound) merge(s *session, m *frame.Message) {
	n := o.node
	matches := func(p *parcel) bool {
		return p.mergeable() && p.Key == m.Key && p.Count <= frame.MaxCount-m.Count
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for range o.queue.length {
		p := o.queue.peek(matches)
		if p == nil {
			return
		}
		n.mu.Unlock()
		merged := n.config.Merge(m.Payload, p.Payload)
		n.mu.Lock()
		if len(merged) > MaxPayload || s.retired {
			return
		}
		o.queue.remove(p)
		p.release()
		m.Origin, m.Payload, m.Count = n.self, merged, m.Count+p.Count
		s.window.recount(m)
	}
}

// review runs when nothing has moved for idleTimeout. The topology may know a
// better way by now; and if nothing waits, the session is retired.
func (o *outbound) review(s *session) (retired bool) {
	o.node.mu.Lock()
	defer o.node.mu.Unlock()
	o.node.reroute(o.queue, false)
	unused := o.queue.length == 0 && s.settled()
	s.retired = s.retired || unused
	return unused
}
