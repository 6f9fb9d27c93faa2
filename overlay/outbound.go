package overlay

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// idleTimeout is how long an unused link is kept.
const idleTimeout = 30 * time.Second

// outbound is the sending end of a link. It outlives the failure of a stream,
// for as long as the topology routes messages to its peer.
type outbound struct {
	node *Node
	// Guarded by the node's lock.
	peer    peer.AddrInfo
	queue   *queue
	session *session  // nil while the link is down
	down    time.Time // when it went down, or was first needed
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
	if o.session != nil {
		o.session, o.down = nil, time.Now()
	}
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
		f, open := o.next(s)
		if !open {
			return false
		}
		if f != nil {
			if frame.Write(s.stream, f.Encode()) != nil {
				s.stream.Reset() // its reader accounts for the loss
				return false
			}
			continue
		}
		idle.Reset(idleTimeout)
		select {
		case <-o.queue.ready: // the session raises it too, when it ends
		case <-idle.C:
			if o.retireIfUnused(s) {
				return true
			}
		}
	}
}

// next moves a message from the queue to the session, if any has room there,
// and returns the frame to write.
func (o *outbound) next(s *session) (f *frame.Message, open bool) {
	n := o.node
	n.mu.Lock()
	defer n.mu.Unlock()
	o.session = s
	for !s.retired {
		switch m := n.take(o.queue, s.fits); {
		case m == nil:
			return nil, true
		case m.Request && len(s.pending) >= maxPending:
			// Only on version 1, where waiting for an answer would be a way to deadlock.
			n.drop(m, frame.Shed)
		default:
			f, parts := o.merge(m)
			if !s.retired {
				return s.send(f, parts), true
			}
			for _, part := range parts {
				o.queue.push(part)
			}
		}
	}
	return nil, false
}

// merge returns the frame for m and for the messages with its key that are
// waiting now. It unlocks the node while it calls Config.Merge.
func (o *outbound) merge(m *message) (f frame.Message, parts []*message) {
	n := o.node
	f, parts = m.Message, []*message{m}
	if n.config.Merge == nil || !m.mergeable() {
		return f, parts
	}
	matches := func(other *message) bool {
		return other.mergeable() && other.Key == f.Key && other.Count <= frame.MaxCount-f.Count
	}
	for range o.queue.length {
		other := n.take(o.queue, matches)
		if other == nil {
			break
		}
		n.mu.Unlock()
		merged := n.config.Merge(f.Payload, other.Payload)
		n.mu.Lock()
		if len(merged) > MaxPayload {
			o.queue.push(other)
			break
		}
		f.Origin, f.Payload, f.Count, parts = n.self, merged, f.Count+other.Count, append(parts, other)
	}
	return f, parts
}

func (o *outbound) retireIfUnused(s *session) bool {
	o.node.mu.Lock()
	defer o.node.mu.Unlock()
	unused := o.queue.length == 0 && s.settled()
	s.retired = s.retired || unused
	return unused
}
