package congestion

import (
	"errors"
	"io"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// heldCheck is how often a held stream looks whether its sender is still there.
const heldCheck = time.Second

// attempt is the state of the admission of a stream's current message.
//
// A message that cannot be handed back to its sender is held instead: the stream
// pauses, and a proxy waits for turns in the sender's place. So a plain peer gets
// the same share as any other, with the transport's flow control for feedback.
type attempt struct {
	current  message
	underway bool          // current has begun, and is neither admitted nor handed back
	pending  bool          // it is in the waiting room
	waited   time.Duration // by the message before, in the waiting room
	unframed bool          // it came without a ping, so the sender expects no answer

	proxies   [2]*pacer // by class; nil until a message is first held
	proxied   bool      // a proxy is sending current
	proxyTurn turn
	heldSince time.Duration
	// surcharged is what Charge has added since the proxy last heard. It is
	// guarded by the stream's mu.
	surcharged float64
}

func (s *inbound) begin(ping wire.Ping) {
	s.current = message{from: &s.from, ping: ping}
	s.underway, s.unframed, s.proxied = true, false, false
}

func (s *inbound) beginUnframed() {
	s.begin(wire.Ping{})
	s.unframed = true
	s.startProxy()
}

// admit returns once the current message is admitted, or has been handed back.
// After a timeout it can be called again.
func (s *inbound) admit() (admitted bool, err error) {
	m := &s.current
	for {
		if err := s.attemptOnce(); err != nil {
			return false, err
		}
		admitted = m.outcome == Admitted
		if admitted || m.ping.Refusable {
			s.conclude()
			return admitted, nil
		}
		if !s.proxied {
			s.startHold()
		}
	}
}

// attemptOnce takes the current message to a decision.
func (s *inbound) attemptOnce() error {
	m := &s.current
	if !s.pending {
		if isClosed(s.server.closed) {
			return ErrClosed
		}
		if s.proxied {
			if err := s.awaitProxy(); err != nil {
				return err
			}
		}
		s.pending = !s.server.decide(m)
	}
	if s.pending {
		if err := s.server.await(m, &s.read); err != nil {
			return err
		}
		s.pending = false
	}
	s.server.trace(s.handler, m)
	if s.proxied {
		s.informProxy()
	}
	return nil
}

func (s *inbound) conclude() {
	s.underway, s.waited = false, s.current.startAt-s.current.arrivedAt
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current.outcome == Admitted {
		s.admitted = s.current
	}
	if !s.unframed {
		s.answerLocked(&s.current.feedback)
	}
}

// startHold hands the current message to the proxy, and tells the sender to
// send no more behind it. The sender is charged for the turn that the proxy takes.
func (s *inbound) startHold() {
	s.startProxy()
	s.proxyTurn = s.proxy().send(s.heldSince)
	s.informProxy()

	f := s.current.feedback
	f.Refused, f.Held, f.Count = false, true, 0
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answerLocked(&f)
}

func (s *inbound) startProxy() {
	s.proxied, s.heldSince = true, s.server.clock.now()
}

func (s *inbound) proxy() *pacer {
	p := &s.proxies[classOf(s.current.priority)]
	if *p == nil {
		*p = new(newPacer(s.heldSince, control.DefaultPacerParams()))
	}
	return *p
}

func (s *inbound) informProxy() {
	f := s.current.feedback
	s.mu.Lock()
	f.Charged += s.surcharged
	s.surcharged = 0
	s.mu.Unlock()
	s.proxy().hear(s.server.clock.now(), &f, s.proxyTurn.number, s.proxyTurn.cost)
}

// awaitProxy waits for the proxy's turn, and puts its ping on the message.
func (s *inbound) awaitProxy() error {
	for {
		now := s.server.clock.now()
		delay := s.proxy().delay(now)
		if delay == 0 {
			s.proxyTurn = s.proxy().send(now)
			s.proxyTurn.ping.Priority = s.current.ping.Priority
			s.current.ping = s.proxyTurn.ping
			return nil
		}
		if limit := s.config.MaxHold; limit > 0 && now+delay-s.heldSince > limit {
			return overloaded(delay)
		}
		s.server.held.Add(1)
		err := s.read.wait(min(delay, heldCheck), nil, s.server.closed)
		s.server.held.Add(-1)
		if err == nil {
			err = s.checkReset()
		}
		if err != nil {
			return err
		}
	}
}

// checkReset returns an error if the sender has given up on the stream, so that
// no turn is spent on its message. It takes no data, and does not block.
func (s *inbound) checkReset() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Without deadlines the read could block. Mocknet, which names no
	// transport, only pretends to have them.
	if s.Conn().ConnState().Transport == "" || s.read.apply(time.Now().Add(-time.Second)) != nil {
		return nil
	}
	_, err := s.Stream.Read(nil)
	_ = s.read.apply(s.read.deadline)
	if err == nil || errors.Is(err, io.EOF) || isTimeout(err) {
		return nil
	}
	s.read.failLocked(err)
	return err
}
