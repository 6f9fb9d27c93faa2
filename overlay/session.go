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
	// maxRequests is the most requests on one link that await their answers.
	maxRequests = 1024
)

// session is one stream of an outbound link, and what is outstanding on it.
type session struct {
	node   *Node
	stream network.Stream
	reader *bufio.Reader
	wake   signal // the link's writer

	// Guarded by the node's lock.
	window  *window
	answers map[uint32]func(frame.Status, []byte)
	lastID  uint32
	retired bool // it takes no more messages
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
		answers: make(map[uint32]func(frame.Status, []byte)),
	}
	start := time.Now()
	if _, err := s.read(); err != nil { // the first frame is always a heartbeat
		stream.Reset()
		release()
		return nil, err
	}
	s.window = newWindow(time.Since(start))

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
	switch r := receipt.(type) {
	case frame.Credit:
		now := time.Now()
		for _, id := range r {
			if !s.window.credit(now, id) {
				return fmt.Errorf("credit for unknown message %d", id)
			}
			s.wake.raise()
		}
	case frame.Answer:
		answer, ok := s.answers[r.ID]
		if !ok {
			return fmt.Errorf("answer to unknown request %d", r.ID)
		}
		delete(s.answers, r.ID)
		answer(r.Status, r.Reply)
	case frame.Leaving:
		s.retired = true
		s.wake.raise()
	}
	return nil
}

// end closes the stream, and reports whatever is outstanding as lost. Sending
// it again could deliver it twice.
func (s *session) end(cause error) {
	n := s.node
	n.mu.Lock()
	s.retired = true
	n.stats.Lost += s.window.uncredited()
	for _, answer := range s.answers {
		answer(frame.Broken, nil)
	}
	delete(n.sessions, s)
	n.mu.Unlock()

	s.wake.raise()
	if cause != nil || s.stream.Close() != nil {
		s.stream.Reset()
	}
}

func (s *session) fits(p *parcel) bool {
	if p.acyclic {
		return s.window.fitsShared(p.Key)
	}
	return s.window.fits(p.Key, p.Hops+1)
}

// take makes a parcel that fits outstanding, and returns the message to write.
func (s *session) take(p *parcel) *frame.Message {
	s.lastID++
	m := p.Message
	m.ID, m.Hops, m.State = s.lastID, p.Hops+1, p.onward
	s.window.take(&m)
	if p.Request {
		s.answers[m.ID] = p.answer
	}
	return &m
}

func (s *session) settled() bool { return len(s.window.slots) == 0 && len(s.answers) == 0 }
