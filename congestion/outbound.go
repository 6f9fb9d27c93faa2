package congestion

import (
	"bufio"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/sluice-p2p/sluice/internal/wire"
)

// answerTimeout is the longest that Close waits for the server's decision.
const answerTimeout = 30 * time.Second

// outbound is a client's stream to a Server.
type outbound struct {
	duplex
	client *Client
	to     destination

	sending   // belongs to the user of the write half
	listening // see its fields

	// The rest is guarded by mu.
	unanswered [2]unanswered // by class
	opened     bool          // the first frame has left
	held       bool          // the server has paused the stream
	refusal    *OverloadedError
	stale      bool // the server no longer has the twin protocol
}

// unanswered sums up the messages that the server has yet to answer.
type unanswered struct {
	count int
	cost  float64 // as their turns assumed
	last  grant
}

func newOutbound(c *Client, stream network.Stream, to destination) *outbound {
	s := &outbound{client: c, to: to}
	s.init(stream, c.protocols.get(to.protocol))
	s.in = bufio.NewReaderSize(stream, s.config.bufferSize())
	return s
}

// openSingle starts a stream that is one message. Its ping leaves with the
// application's first write.
func (s *outbound) openSingle(g grant, cost float64) {
	g.ping.Cost, g.ping.Refusable = cost, true
	if s.frames = s.greeting; s.frames == nil {
		s.frames = s.scratch[:0]
	}
	s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindSingle, Ping: g.ping})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expectLocked(g)
}

// openMessages starts a stream of many messages.
func (s *outbound) openMessages() error {
	s.opened = true
	_, err := s.Stream.Write(wire.Append(s.scratch[:0], &wire.Frame{Kind: wire.KindOpen}))
	return err
}

func (s *outbound) single() bool { return s.config.Framing == PerStream }

// expectLocked notes that a message is leaving, and will be answered.
func (s *outbound) expectLocked(g grant) {
	u := &s.unanswered[classOf(g.ping.Priority)]
	u.count, u.cost, u.last = u.count+1, u.cost+g.cost, g
	s.listLocked(&s.client.chores, s)
}

func (s *outbound) unansweredLocked() int { return s.unanswered[0].count + s.unanswered[1].count }

// settledLocked reports whether no answer is to be expected.
func (s *outbound) settledLocked() bool { return s.unansweredLocked() == 0 || s.broken != nil }

// hearLocked takes feedback from the server.
func (s *outbound) hearLocked(f *wire.Feedback) error {
	u := &s.unanswered[classOf(f.Priority)]
	if int64(f.Count) > int64(u.count) || f.Refused && f.Count == 0 || f.Budget == 0 {
		return fmt.Errorf("%w: feedback on %d of %d messages, for budget %d", wire.ErrMalformed, f.Count, u.count, f.Budget)
	}
	var assumed float64
	if f.Count > 0 {
		assumed = u.cost * float64(f.Count) / float64(u.count)
	}
	u.count, u.cost = u.count-int(f.Count), u.cost-assumed
	last, to := u.last, s.to
	last.number -= min(uint64(u.count), last.number)
	to.priority = f.Priority
	retryAfter := s.client.edges.hear(to, f, last, assumed)

	s.held = (s.held || f.Held) && s.unansweredLocked() > 0
	if f.Refused {
		s.refusal = overloaded(retryAfter)
	}
	s.notifyLocked()
	if f.Refused && s.single() {
		return s.refusal
	}
	return nil
}

// breakOff records why nothing more will come from the server, and returns the
// error for the application.
func (s *outbound) breakOff(err error) error {
	var reset *network.StreamError
	stale := errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) ||
		errors.As(err, &reset) && reset.Remote && reset.ErrorCode == network.StreamProtocolNegotiationFailed
	if stale {
		// Negotiation is lazy, so the host would go on trusting the entry.
		_ = s.client.host.Peerstore().RemoveProtocols(s.to.peer, twinOf(s.protocol))
	}
	malformed := errors.Is(err, wire.ErrMalformed)
	if malformed {
		err = fmt.Errorf("congestion: from the server: %w", err)
	}

	s.mu.Lock()
	if s.broken == nil {
		s.broken, s.stale = err, stale && !s.heard
		s.notifyLocked()
	}
	s.mu.Unlock()

	// A reset interrupts a write that the server will never read.
	switch {
	case malformed:
		s.finish(err)
		s.Stream.ResetWithError(network.StreamProtocolViolation)
	case stale, errors.Is(err, ErrOverloaded):
		s.finish(err)
		s.Stream.Reset()
	}
	return err
}

// undelivered says why the stream certainly brought no handler anything.
func (s *outbound) undelivered() (refusal *OverloadedError, stale bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.single() {
		refusal = s.refusal
	}
	return refusal, s.stale
}

// awaitDecision waits for the server to answer a stream that is one message,
// and returns nil if it was admitted.
func (s *outbound) awaitDecision() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.settledLocked() {
		s.listenLocked()
		for limit := time.Now().Add(answerTimeout); !s.settledLocked(); {
			deadline := s.read.deadline
			if deadline.IsZero() || deadline.After(limit) {
				deadline = limit
			}
			if err := s.sleepLocked(deadline, forever, nil, nil); err != nil {
				return fmt.Errorf("congestion: no answer from the server: %w", err)
			}
		}
	}
	switch {
	case s.refusal != nil:
		return s.refusal
	case s.unansweredLocked() > 0:
		return unexpected(s.broken)
	}
	return nil
}

func (s *outbound) Close() error {
	defer s.finish(errReadClosed)
	err := s.endWrites()
	if s.single() {
		s.mu.Lock()
		settled := s.settledLocked()
		s.mu.Unlock()
		if !settled {
			_ = s.Stream.CloseWrite() // the decision says more than its error could
		}
		err = s.awaitDecision()
	}
	if closeErr := closeStream(s.Stream); err == nil {
		err = closeErr
	}
	return err
}
