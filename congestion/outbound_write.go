package congestion

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// A stream has in flight at most a burst and flightTime's worth of its share, in
// seconds, and never more than maxUnanswered messages. More would only queue
// where the server cannot see them.
const flightTime, maxUnanswered = 1, 1 << 16

var errPartialMessage = errors.New("congestion: stream closed within a message")

// sending is the state of what goes to the server.
type sending struct {
	frames  []byte // the first frame, until it has left
	partial []byte // the start of a message
}

func (s *outbound) Write(p []byte) (n int, err error) {
	if err := s.write.acquire(); err != nil {
		return 0, err
	}
	switch s.config.Framing {
	case Delimited:
		n, err = s.writeDelimited(p)
	case Marked:
		n, err = s.writeMarked(p)
	default:
		n, err = s.writeSingle(p)
	}
	s.releaseWrite()

	// A server that refuses stops reading, which may be what we hear of first.
	if err != nil && s.single() && !isTimeout(err) {
		if decision := s.awaitDecision(); errors.Is(decision, ErrOverloaded) {
			err = decision
		}
	}
	return n, err
}

func (s *outbound) releaseWrite() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.opened = s.opened || len(s.frames) == 0
	s.write.releaseLocked()
}

func (s *outbound) writeSingle(p []byte) (int, error) {
	sent, n, err := s.writeBehind(s.frames, p)
	s.frames = s.frames[sent:]
	return n, err
}

// flushOpeningLocked sends the ping of a stream that the application has not
// written to. If the write half is in use, the ping is on its way.
func (s *outbound) flushOpeningLocked() {
	if !s.opened && s.write.borrowLocked() {
		s.mu.Unlock()
		_, _ = s.writeSingle(nil) // reading the answer will fail too
		s.mu.Lock()
		s.opened = true
		s.write.releaseLocked()
	}
}

// writeDelimited sends each message that p completes, and keeps the rest.
func (s *outbound) writeDelimited(p []byte) (n int, err error) {
	for n < len(p) {
		rest, kept := p[n:], len(s.partial)
		start := rest
		if kept > 0 {
			var prefix [binary.MaxVarintLen64]byte
			have := copy(prefix[:], s.partial)
			start = prefix[:have+copy(prefix[have:], rest)]
		}
		size, err := wire.DelimitedSize(start, s.config.maxSize())
		if err != nil {
			return n, fmt.Errorf("congestion: not sent: %w", err)
		}
		if size == 0 || size > kept+len(rest) {
			s.partial = append(s.partial, rest...)
			return len(p), nil
		}
		message := rest[:size-kept]
		if kept > 0 {
			message = append(s.partial, message...)
		}
		if err := s.send(message); err != nil {
			return n, err
		}
		n += size - kept
	}
	return n, nil
}

func (s *outbound) writeMarked(p []byte) (int, error) {
	if size := len(s.partial) + len(p); size > s.config.maxSize() {
		return 0, fmt.Errorf("congestion: not sent: message of %d bytes exceeds the limit of %d", size, s.config.maxSize())
	}
	s.partial = append(s.partial, p...)
	return len(p), nil
}

func (s *outbound) mark() error {
	if s.config.Framing != Marked {
		return nil
	}
	if err := s.write.acquire(); err != nil {
		return err
	}
	defer s.releaseWrite()
	if len(s.partial) == 0 {
		return nil
	}
	return s.send(s.partial)
}

// send sends one message in its turn, and again if the server hands it back.
func (s *outbound) send(message []byte) error {
	to := s.to
	to.priority = s.config.PriorityIf != nil && s.config.PriorityIf(message)
	for again := true; again; {
		g, err := s.takeTurn(to)
		if err != nil {
			return err
		}
		if again, err = s.transmit(g, message); err != nil {
			// Whether the message arrived is unknown, so none may follow it.
			s.mu.Lock()
			defer s.mu.Unlock()
			s.write.failLocked(err)
			return s.write.err
		}
	}
	if s.partial = s.partial[:0]; cap(s.partial) > maxKeptBuffer {
		s.partial = nil
	}
	return nil
}

func (s *outbound) takeTurn(to destination) (g grant, err error) {
	s.mu.Lock()
	if !s.hasRoomLocked() {
		err = s.awaitAnswersLocked(s.hasRoomLocked)
	}
	deadline := s.write.deadline
	s.mu.Unlock()
	if err == nil && !deadline.IsZero() && time.Until(deadline) <= 0 {
		err = s.write.wait(0, nil, nil) // fails, before a turn is spent
	}

	for g.lane == nil && err == nil {
		var full *OverloadedError
		switch g, err = s.client.edges.take(to, &s.write); {
		case err == nil && g.lane == nil: // this stream shows otherwise
			s.client.edges.setGoverned(to, 0)
		case err != nil && errors.As(err, &full): // a stream has no use for a refusal
			err = s.write.wait(full.RetryAfter, nil, s.client.edges.closed)
		}
	}
	g.ping.Priority = to.priority
	return g, err
}

// refusableLocked reports whether to wait for the answer to a message, so that
// the server can hand it back instead of holding it. Streams that are held
// together compete for one share, so only one at a time takes a chance on a new
// share. And while others wait, they keep the turns in use.
func (s *outbound) refusableLocked(g *grant) bool {
	besideOthers := g.ping.Stale && s.unansweredLocked() == 0
	return s.config.Confirm || !g.confident || g.contended || besideOthers && (g.provisional || !s.heard)
}

// transmit writes a message, and waits for the answer if it is refusable.
func (s *outbound) transmit(g grant, message []byte) (refused bool, err error) {
	s.mu.Lock()
	g.ping.Refusable = s.refusableLocked(&g)
	s.refusal = nil
	s.expectLocked(g)
	s.mu.Unlock()

	frame := wire.Append(s.scratch[:0], &wire.Frame{Kind: wire.KindMessage, Length: uint32(len(message)), Ping: g.ping})
	if _, _, err := s.writeBehind(frame, message); err != nil || !g.ping.Refusable {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	err = s.awaitAnswersLocked(func() bool { return s.unansweredLocked() == 0 })
	return s.refusal != nil, err
}

// hasRoomLocked reports whether another message may go in flight.
func (s *outbound) hasRoomLocked() bool {
	rate := max(s.unanswered[0].last.rate, s.unanswered[1].last.rate)
	return !s.held && float64(s.unansweredLocked()) < min(control.Burst+flightTime*rate, maxUnanswered)
}

// awaitAnswersLocked waits until enough messages have been answered.
func (s *outbound) awaitAnswersLocked(enough func() bool) error {
	s.listenLocked()
	if err := s.write.awaitLocked(func() bool { return enough() || s.broken != nil }); enough() {
		return nil
	} else if err != nil {
		return err
	}
	return unexpected(s.broken)
}

func (s *outbound) CloseWrite() error {
	err := s.endWrites()
	if closeErr := s.Stream.CloseWrite(); closeErr != nil && err == nil {
		if err = closeErr; s.single() {
			if decision := s.awaitDecision(); errors.Is(decision, ErrOverloaded) {
				err = decision
			}
		}
	}
	return err
}

// endWrites sends what the stream still owes the server, and ends the
// application's writes. It interrupts one that is under way.
func (s *outbound) endWrites() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.write.user == sluice && s.write.err == nil && err == nil { // the ping is leaving
		err = s.sleepLocked(s.write.deadline, forever, nil, nil)
	}
	s.flushOpeningLocked()
	if s.write.err == nil && s.write.user == nobody && len(s.partial) > 0 {
		if err = errPartialMessage; s.config.Framing == Marked {
			s.mu.Unlock()
			err = s.mark()
			s.mu.Lock()
		}
	}
	s.write.failLocked(errWriteClosed)
	return err
}
