package stream

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// answerTimeout is the longest that Close waits to hear from the server.
const answerTimeout = 30 * time.Second

// outbound is what a client's streams have in common: the first frame, and all that
// comes back.
type outbound struct {
	duplex
	client    *Client
	to        pace.Destination
	handshake hostcompat.Handshake
	marked    bool // the server is known to speak version 1.1
	// first is the first frame until it is encoded, and deadline that of its caller.
	// They belong to the user of the write half.
	first    wire.Frame
	deadline time.Time

	listener // see its fields

	// The rest is guarded by mu.
	firstAt    time.Duration // when the first frame was encoded
	opened     bool          // the first frame has left
	unanswered [2]unanswered // by class
	held       bool          // the server says that the stream's messages wait
	refusal    error
	setback    setback
}

// unanswered sums up the messages that the server has yet to answer.
type unanswered struct {
	count int
	cost  float64 // as their turns assumed
	last  pace.Turn
}

func (s *outbound) init(c *Client, opened *hostcompat.Opened, to pace.Destination, config *Config) {
	s.duplex.init(opened.Stream, opened.ID, config, &c.sweeper, s)
	s.client, s.to, s.handshake, s.marked = c, to, opened.Handshake, opened.Marked
}

func (s *outbound) single() bool { return s.config.Framing == PerStream }

// beginWrite takes the write half for a call of the application's.
func (s *outbound) beginWrite() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.write.acquireLocked()
	if err == nil {
		s.encodeFirstLocked()
	}
	return err
}

func (s *outbound) endWrite() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.opened = s.opened || len(s.frames) == 0
	if s.write.releaseLocked(); !s.opened {
		s.listLocked()
	}
}

// encodeFirstLocked puts the first frame in s.frames. That is left until it is about to
// leave, because an application sets its deadlines in between.
func (s *outbound) encodeFirstLocked() {
	if s.first.Kind == 0 {
		return
	}
	if s.firstAt = s.client.table.Now(); s.single() {
		for _, deadline := range []time.Time{s.deadline, s.read.deadline} {
			if timeout := &s.first.Ping.Timeout; !deadline.IsZero() {
				if left := time.Until(deadline); left > 0 && (*timeout == 0 || left < *timeout) {
					*timeout = left
				}
			}
		}
	}
	s.first.Ping.Extended = true
	s.frames = wire.Append(append(s.frames, s.handshake.Proposal()...), &s.first)
	s.first.Kind = 0
}

// openSoonLocked sends the first frame of a stream that the application has not
// written to. If the write half is in use, the frame is on its way.
func (s *outbound) openSoonLocked() (started bool) {
	if s.opened || !s.write.borrowLocked() {
		return false
	}
	s.encodeFirstLocked()
	go func() {
		_, _ = s.writeBehind(nil) // reading the answer will fail too
		s.mu.Lock()
		defer s.mu.Unlock()
		s.opened = true
		s.write.releaseLocked()
	}()
	return true
}

// endWritesLocked sends the first frame if that is still to do, and ends whatever a
// write waits for.
func (s *outbound) endWritesLocked() {
	s.openSoonLocked()
	for limit := time.Now().Add(answerTimeout); s.write.user == sluice; {
		if s.sleepLocked(limit, control.Never, nil, nil) != nil {
			break
		}
	}
	s.write.endLocked(errWriteClosed)
}

// expectLocked notes that a message is leaving, and will be answered.
func (s *outbound) expectLocked(turn *pace.Turn, priority bool) {
	u := &s.unanswered[classOf(priority)]
	if u.count, u.cost = u.count+1, u.cost+turn.Cost; turn.At > 0 { // an exempt message has no turn
		u.last = *turn
	}
	s.listLocked()
}

func (s *outbound) unansweredLocked() int { return s.unanswered[0].count + s.unanswered[1].count }

// hearLocked takes feedback from the server.
func (s *outbound) hearLocked(f *wire.Feedback) error {
	u := &s.unanswered[classOf(f.Priority)]
	if int64(f.Count) > int64(u.count) || f.Refused && f.Count == 0 || f.Budget == 0 {
		return fmt.Errorf("%w: feedback on %d of %d messages, for budget %d", wire.ErrMalformed, f.Count, u.count, f.Budget)
	}
	a := control.Answer{Feedback: f.Feedback, Last: u.last.Turn, Count: int(f.Count), Charged: f.Charged}
	if a.Count > 0 {
		a.Assumed = u.cost * float64(a.Count) / float64(u.count)
	}
	u.count, u.cost = u.count-a.Count, u.cost-a.Assumed
	if a.Last.Number -= min(uint64(u.count), a.Last.Number); !s.heard {
		a.Last.At = s.firstAt
	} else if s.single() || u.count > 0 || a.Count == 0 || f.Held {
		a.Last.At = 0 // it does not measure a round trip
	}
	to := s.to
	to.Priority, s.held = f.Priority, f.Held
	refusal := s.client.table.Hear(to, f.Budget, &a, &u.last)
	s.notifyLocked()
	if refusal == nil {
		return nil
	}
	if s.refusal = refusal; s.single() {
		return refusal
	}
	return nil
}

// breakOffLocked records why nothing more will come from the server, and returns the
// error for the application. It must follow a refusal under the same hold of the lock,
// or Close could find the message answered and no error.
func (s *outbound) breakOffLocked(err error) error {
	reset, _ := errors.AsType[*network.StreamError](err)
	denied, malformed := errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}), errors.Is(err, wire.ErrMalformed)
	if err = unescape(err); malformed {
		err = fmt.Errorf("congestion: from the server: %w", err)
	}

	var code network.StreamErrorCode
	if reset != nil && reset.Remote && s.marked && !s.heard {
		code = reset.ErrorCode
	}
	if s.broken == nil {
		switch s.broken = err; {
		case s.single() && s.refusal != nil:
			s.setback = refused
		case code == network.StreamResourceLimitExceeded:
			if s.abandonLocked(pace.NoStream) {
				s.setback = noStream
			}
		case denied, code == network.StreamProtocolNegotiationFailed:
			s.client.opener.Doubt(s.to.Peer, s.protocol, denied)
			s.abandonLocked(pace.Unsent)
			s.setback = notNegotiated
		}
		s.abandonLocked(pace.Lost)
		s.notifyLocked()
	}
	if !malformed && !denied && !errors.Is(err, wait.ErrOverloaded) {
		return err
	}

	// A reset interrupts a write that the server will never read.
	s.read.endLocked(err)
	s.write.endLocked(err)
	s.mu.Unlock()
	defer s.mu.Lock()
	if malformed {
		s.Stream.ResetWithError(network.StreamProtocolViolation)
	} else {
		s.Stream.Reset()
	}
	return err
}

// abandonLocked ends the turns that have had no answer; see pace.Table.Abandon.
func (s *outbound) abandonLocked(fate pace.Fate) (again bool) {
	for i := range s.unanswered {
		if u := &s.unanswered[i]; u.count > 0 {
			again = s.client.table.Abandon(&u.last, fate) || again
		}
	}
	return again
}

func (s *outbound) undelivered() (setback, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.setback, s.refusal
}

// awaitAnswerLocked waits until the server has been heard from, as a plain stream's
// Close waits for the negotiation: whatever the deadlines say.
func (s *outbound) awaitAnswerLocked() error {
	s.listenLocked()
	for limit := time.Now().Add(answerTimeout); !s.heard && s.expectingLocked(); {
		if err := s.sleepLocked(limit, control.Never, nil, nil); err != nil {
			return fmt.Errorf("congestion: no answer from the server: %w", err)
		}
	}
	return nil
}

// explain returns the reason for which a write has failed. A server that refuses
// stops reading, which may be what we hear of first.
func (s *outbound) explain(err error) error {
	if err == nil || hostcompat.IsTimeout(err) {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if errors.Is(err, network.ErrReset) {
		if _ = s.awaitAnswerLocked(); s.single() {
			s.awaitDecisionLocked(time.Now().Add(frameTimeout))
		}
	}
	if errors.Is(err, network.ErrReset) {
		s.write.endLocked(unescape(err))
	}
	if s.setback == refused || s.setback == notNegotiated || errors.Is(s.broken, wire.ErrMalformed) {
		return s.broken
	}
	return unescape(err)
}

// awaitDecisionLocked waits until all messages have been answered, or the limit.
func (s *outbound) awaitDecisionLocked(limit time.Time) {
	for s.expectingLocked() && s.sleepLocked(limit, control.Never, nil, nil) == nil {
		s.listenLocked()
	}
}

func (s *outbound) Reset() error {
	defer s.finish(errReadClosed, errReadClosed)
	return s.Stream.Reset()
}

func (s *outbound) ResetWithError(code network.StreamErrorCode) error {
	err := &network.StreamError{ErrorCode: code}
	defer s.finish(err, err)
	return s.Stream.ResetWithError(code)
}

// finish follows the end of the stream beneath.
func (s *outbound) finish(readErr, writeErr error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.read.endLocked(readErr)
	s.write.endLocked(writeErr)
	s.stopListeningLocked()
	s.opened = true
	s.abandonLocked(pace.Lost)
}
