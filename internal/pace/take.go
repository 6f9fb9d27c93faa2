package pace

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wait"
)

const (
	// leastWait keeps a caller that fails early, and calls again at once, from spinning.
	leastWait = time.Millisecond
	// queryGap is the least time between two queries about one share.
	queryGap = time.Second
)

// Request asks for a turn.
type Request struct {
	Destination
	// Caller is nil if the caller will not wait.
	Caller wait.Caller
	// Deadline is when the caller needs its reply, unless it is zero. A caller whose
	// turn would come too late for that fails early.
	Deadline time.Time
	// Repeat means that the server has just refused the message.
	Repeat bool
	// Limited means that the caller is refused if too many wait already.
	Limited bool
	// OwnStream means that the message will open a stream.
	OwnStream bool
	// Peek means that the caller only wants to know when its turn has come.
	Peek bool
}

// Turn is leave to send one message. If it was for a stream of its own, it must
// end in Hear with a count of one, or in Abandon. The zero Turn needs neither.
type Turn struct {
	control.Turn
	Kind Kind // of the destination, as far as it was known

	share     *share // nil if there was no need of a turn
	ownStream bool
}

// waiter is a caller in the line of a share.
type waiter struct {
	Request
	route   *route
	place   control.Place[waiter]
	line    *share // nil once it has its turn
	turn    Turn
	granted chan struct{}
}

// Take waits for a turn.
func (t *Table) Take(req *Request) (Turn, error) {
	now := t.lock()
	defer t.mu.Unlock()
	if t.isClosed {
		return Turn{}, wait.ErrClosed
	}
	r := t.routeLocked(now, req.Destination)
	s := r.share
	switch {
	case req.Repeat && !req.Deadline.IsZero() && time.Until(req.Deadline) < 2*s.edge.RoundTrip():
		return Turn{}, t.giveUpLocked(now, s, context.DeadlineExceeded)
	case r.kind == Plain, s.line.Len() == 0 && s.delay(now, req) == 0:
		return t.grantLocked(now, r, req), nil
	case req.Caller == nil, req.Limited && r.server.waiting >= t.config.MaxWaiters:
		t.queryLocked(now, r)
		return Turn{}, t.config.Overloaded(t.retryAfter(now, s))
	}
	return t.awaitLocked(now, &waiter{Request: *req, route: r, granted: make(chan struct{})})
}

func (t *Table) awaitLocked(now time.Duration, w *waiter) (Turn, error) {
	since, limit := now, control.Never
	w.place = control.Place[waiter]{Value: w, Since: now}
	if s := w.route.share; !w.Deadline.IsZero() {
		left := time.Until(w.Deadline)
		w.place.MayGiveUp, w.place.Timeout = true, max(left, 1)
		if limit = left - min(2*s.edge.RoundTrip(), left/2); s.edge.Informed() && s.edge.Delay(now) > limit {
			limit = min(limit, leastWait)
		}
	}
	w.route.server.waiting++
	t.stats.Waiting++
	w.join(w.route.share)
	t.serveLocked(now, w.line)

	var err error
	for w.line != nil && err == nil {
		if err = context.DeadlineExceeded; now-since < limit {
			sleep := limit
			if limit != control.Never {
				sleep -= now - since
			}
			t.mu.Unlock()
			err = w.Caller.Sleep(sleep, w.granted, t.closed)
			now = t.lock()
		}
	}
	w.route.server.waiting--
	t.stats.Waiting--
	t.stats.Waited += now - since
	s := w.line
	if s == nil {
		return w.turn, nil
	}
	s.line.Remove(&w.place)
	t.serveLocked(now, s)
	return Turn{}, t.giveUpLocked(now, s, err)
}

// giveUpLocked returns the error for a caller that has had no turn.
func (t *Table) giveUpLocked(now time.Duration, s *share, err error) error {
	if errors.Is(err, wait.ErrClosed) {
		return err
	}
	if t.stats.GaveUp++; errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return timeoutError{fmt.Errorf("%w: %w", err, t.config.Overloaded(t.retryAfter(now, s)))}
	}
	return err
}

// timeoutError is still a net.Error, as the errors of deadlines are.
type timeoutError struct{ error }

func (e timeoutError) Unwrap() error { return e.error }
func (timeoutError) Timeout() bool   { return true }
func (timeoutError) Temporary() bool { return true }

func (w *waiter) join(s *share) {
	w.line = s
	s.line.Add(&w.place)
}

// delay returns the time until req could have a turn, or Never if it has to wait for an answer.
func (s *share) delay(now time.Duration, req *Request) time.Duration {
	delay := s.edge.Delay(now)
	if req.OwnStream {
		delay = max(delay, s.streams.delay(now, s.edge.Informed()))
	}
	return delay
}

func (t *Table) grantLocked(now time.Duration, r *route, req *Request) Turn {
	if r.kind == Plain || req.Peek {
		return Turn{Kind: r.kind}
	}
	if t.stats.Sent++; req.OwnStream {
		r.share.streams.unanswered++
	}
	return Turn{Turn: r.share.edge.Send(now), Kind: r.kind, share: r.share, ownStream: req.OwnStream}
}

// serveLocked gives turns to the waiters of s, and sets its alarm for the rest.
func (t *Table) serveLocked(now time.Duration, s *share) {
	next := control.Never
	for s.line.Len() > 0 && !t.isClosed {
		w := s.line.Next(now)
		if delay := s.delay(now, &w.Request); delay > 0 {
			if next = t.queryLocked(now, w.route); delay != control.Never {
				next = min(next, now+delay)
			}
			break
		}
		s.line.Remove(&w.place)
		t.releaseLocked(now, w)
	}
	if next == control.Never {
		s.alarm.Set(now, next, nil)
		return
	}
	s.alarm.Set(now, next, func() {
		t.serveLocked(t.lock(), s)
		t.mu.Unlock()
	})
}

func (t *Table) releaseLocked(now time.Duration, w *waiter) {
	w.line, w.turn = nil, t.grantLocked(now, w.route, &w.Request)
	close(w.granted)
}

// regroupLocked sends the waiters of s where their routes now lead, in order.
func (t *Table) regroupLocked(now time.Duration, s *share) {
	waiters := make([]*waiter, s.line.Len())
	for i := range waiters {
		waiters[i] = s.line.Next(0)
		s.line.Remove(&waiters[i].place)
	}
	for _, w := range waiters {
		if w.route.kind == Plain {
			t.releaseLocked(now, w)
		} else {
			w.join(w.route.share)
			t.serveLocked(now, w.line)
		}
	}
	t.serveLocked(now, s)
}

// queryLocked asks for the share if that is due, so that a sender with a long
// turn hears of a better one. It returns when to call it again.
func (t *Table) queryLocked(now time.Duration, r *route) time.Duration {
	if at := max(r.share.edge.RecheckAt(), r.share.queryAt); at > now {
		return at
	}
	r.share.queryAt = now + max(queryGap, 2*r.share.edge.RoundTrip())
	go t.config.Query(r.Destination)
	return r.share.queryAt
}

// retryAfter estimates the wait of a caller that joined the line now.
func (t *Table) retryAfter(now time.Duration, s *share) time.Duration {
	silence := t.config.Pacer.Silence
	queue := min(float64(s.line.Len())/s.edge.Rate(now), silence.Seconds())
	return min(s.edge.Delay(now)+time.Duration(queue*float64(time.Second)), silence)
}
