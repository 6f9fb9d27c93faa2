package stream

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// single is a client's stream that is one message. Its ping leaves with the
// application's first write.
type single struct{ outbound }

var perStream Config

func newSingle(c *Client, opened *hostcompat.Opened, req *pace.Request, turn *pace.Turn, ping *wire.Ping) *single {
	s := new(single)
	s.init(c, opened, req.Destination, &perStream)
	s.first.Kind, s.first.Ping = wire.KindSingle, *ping
	if s.first.Ping.Ping = turn.Ping; ping.Refusable { // only Do's context outlasts the opening
		s.deadline = req.Deadline
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expectLocked(turn, false)
	return s
}

func (s *single) Write(p []byte) (int, error) {
	if err := s.beginWrite(); err != nil {
		return 0, err
	}
	n, err := s.writeBehind(p)
	s.endWrite()
	return n, s.explain(err)
}

func (s *single) CloseWrite() error {
	s.mu.Lock()
	s.endWritesLocked()
	s.mu.Unlock()
	return s.explain(s.Stream.CloseWrite())
}

// Close reports a refusal. It waits to hear from the server, and if that says that
// the message waits, for the decision.
func (s *single) Close() (err error) {
	defer s.finish(errReadClosed, nil)
	s.mu.Lock()
	if s.endWritesLocked(); s.expectingLocked() {
		s.mu.Unlock()
		_ = s.Stream.CloseWrite() // the decision says more than its error could
		s.mu.Lock()
		if err = s.awaitAnswerLocked(); err == nil {
			s.awaitDecisionLocked(s.decisionLimitLocked())
		}
	}
	if s.refusal != nil || s.unansweredLocked() > 0 && s.broken != nil && !s.stopped {
		err = s.broken
	} else if err == nil && s.first.Ping.Refusable && s.unansweredLocked() > 0 {
		err = cmp.Or(s.read.err, errUndecided)
	}
	s.mu.Unlock()
	return cmp.Or(err, unescape(hostcompat.Close(s.Stream)))
}

var errUndecided = fmt.Errorf("congestion: no decision from the server: %w", os.ErrDeadlineExceeded)

// decisionLimitLocked returns how long Close waits for a message that the server
// holds. After that the message is left with the server, as on a plain stream.
func (s *single) decisionLimitLocked() time.Time {
	limit := time.Now().Add(control.DefaultWait + answerTimeout)
	if deadline := s.read.deadline; !s.first.Ping.Refusable && s.read.err == nil && !deadline.IsZero() && deadline.Before(limit) {
		return deadline
	}
	return limit
}
