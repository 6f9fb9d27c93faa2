package overlay

import (
	"bufio"
	"context"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// linkTimeout is how long a link may be silent before it counts as failed.
	linkTimeout = 5 * time.Second
	// maxPending is the most messages on one link that await their results.
	maxPending = 1024
)

// session is one stream of an outbound link, and what is outstanding on it.
type session struct {
	node    *Node
	stream  network.Stream
	reader  *bufio.Reader
	wake    signal // the link's writer
	tracked bool   // the link is of version 2

	// Guarded by the node's lock.
	slots   *slots
	pending map[uint32]*pending
	load    frame.Load // the peer's
	lastID  uint32
	retired bool // it takes no more messages
}

// pending is a frame that has been sent, and awaits its result.
type pending struct {
	parts    []*message // several, if they were merged
	credited time.Time  // zero until then
}

// openSession returns once the peer has answered, so that no message is risked
// on a peer that is gone or full.
func (n *Node) openSession(to peer.AddrInfo, wake signal) (*session, error) {
	ctx, cancel := context.WithTimeout(n.ctx, linkTimeout)
	defer cancel()
	n.host.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	stream, err := n.transport.open(ctx, to.ID)
	if err != nil {
		return nil, err
	}
	release := n.hold(stream)
	s := &session{
		node:    n,
		stream:  stream,
		reader:  bufio.NewReader(stream),
		wake:    wake,
		tracked: stream.Protocol() == n.config.Protocol+linkV2,
		pending: make(map[uint32]*pending),
		load:    unknownLoad,
	}
	start := time.Now()
	if _, err := s.read(); err != nil { // the first frame is always a heartbeat
		stream.Reset()
		release()
		return nil, err
	}
	s.slots = newSlots(time.Now(), time.Since(start), s.tracked)

	n.mu.Lock()
	defer n.mu.Unlock()
	n.sessions[s] = struct{}{}
	n.workers.Go(func() {
		defer release()
		s.end(s.listen())
	})
	return s, nil
}

func (s *session) read() (frame.Receipt, error) {
	if err := s.stream.SetReadDeadline(time.Now().Add(linkTimeout)); err != nil {
		return nil, err
	}
	data, err := frame.Read(s.reader)
	if err != nil {
		return nil, err
	}
	return frame.ParseReceipt(data)
}

// listen applies receipts until the session is retired and settled, or fails.
func (s *session) listen() error {
	for {
		receipt, err := s.read()
		if err != nil {
			return err
		}
		s.node.mu.Lock()
		err = s.apply(receipt)
		done := s.retired && s.settled()
		s.node.mu.Unlock()
		if done || err != nil {
			return err
		}
	}
}

func (s *session) apply(receipt frame.Receipt) error {
	now := time.Now()
	switch r := receipt.(type) {
	case frame.Credit:
		for _, id := range r {
			if !s.slots.credit(now, id) {
				return fmt.Errorf("credit for unknown message %d", id)
			}
			if p := s.pending[id]; p != nil {
				p.credited = now
				if !s.tracked && !p.parts[0].Request { // version 1 tells no more of it
					s.finish(id, p.parts[0].result(frame.Delivered))
				}
			}
			s.wake.raise()
		}
	case frame.Answer:
		p := s.pending[r.ID]
		if p == nil || s.tracked || !p.parts[0].Request {
			return fmt.Errorf("answer to unknown request %d", r.ID)
		}
		result := p.parts[0].result(r.Status)
		if result.Reply = r.Reply; !p.credited.IsZero() { // version 1 shows queues only by late credit
			result.Base = now.Sub(p.credited)
		}
		s.finish(r.ID, result)
	case frame.Result:
		p := s.pending[r.ID]
		if p == nil || !s.tracked {
			return fmt.Errorf("result for unknown message %d", r.ID)
		}
		if r.Status == frame.Returned && p.parts[0].Pinned {
			return fmt.Errorf("pinned message %d was returned", r.ID)
		}
		s.finish(r.ID, r)
		s.wake.raise()
	case frame.Load:
		s.load = r
	case frame.Leaving:
		s.retired = true
		s.wake.raise()
	}
	return nil
}

// finish passes a result on to the messages of a pending frame.
func (s *session) finish(id uint32, r frame.Result) {
	p := s.pending[id]
	delete(s.pending, id)
	r.Base += s.slots.roundTrip
	for i, m := range p.parts {
		own := r
		if i > 0 { // from here on it took no turn of its own, so its waits are no reason to send less
			own.Base = time.Since(m.queued)
		}
		m.done(own)
	}
}

// end closes the stream, and reports whatever is pending as lost. Sending it
// again could deliver it twice.
func (s *session) end(cause error) {
	n := s.node
	n.mu.Lock()
	s.retired = true
	for _, p := range s.pending {
		for _, m := range p.parts {
			n.drop(m, frame.Broken)
		}
	}
	delete(n.sessions, s)
	n.mu.Unlock()

	s.wake.raise()
	if cause != nil || s.stream.Close() != nil {
		s.stream.Reset()
	}
}

func (s *session) fits(m *message) bool {
	if s.tracked {
		return s.slots.free() && len(s.pending) < maxPending
	}
	return s.slots.free() || !m.acyclic && m.Hops+1 > s.slots.farthest()
}

// send makes a frame that fits pending, and completes it for this link.
func (s *session) send(f frame.Message, parts []*message) *frame.Message {
	now, m := time.Now(), parts[0]
	s.lastID++
	f.ID, f.Hops, f.State = s.lastID, m.Hops+1, m.onward
	f.Tracked, f.Age, f.Timeout = s.tracked, now.Sub(m.offered), 0
	if !m.deadline.IsZero() { // less the way there, and the reply's way back
		f.Timeout = max(m.deadline.Sub(now)-s.slots.roundTrip, time.Millisecond)
	}
	s.slots.take(now, f.ID, f.Hops)
	s.pending[f.ID] = &pending{parts: parts}
	for _, part := range parts {
		if part.sent != nil {
			part.sent()
		}
	}
	return &f
}

func (s *session) settled() bool { return len(s.slots.held) == 0 && len(s.pending) == 0 }
