// Package wait has what the server's and the sender's places to wait have in
// common: a clock, a way to sleep, and the errors that end a wait.
package wait

import (
	"context"
	"errors"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Package congestion exports these.
var (
	ErrOverloaded = errors.New("congestion: server overloaded")
	ErrClosed     = errors.New("congestion: closed")
)

// Overloaded makes the public error that matches ErrOverloaded.
type Overloaded func(retryAfter time.Duration) error

// Clock tells the time since it was started. It is monotonic, and never reads zero.
type Clock struct{ start time.Time }

// NewClock starts a clock.
func NewClock() Clock { return Clock{start: time.Now()} }

// Now returns the time.
func (c Clock) Now() time.Duration { return time.Since(c.start) + 1 }

// Caller is what limits a wait: a context, or a stream's deadline.
type Caller interface {
	// Sleep returns after d or when wake is ready, and perhaps sooner. It
	// returns an error once the caller has to give up: ErrClosed if closed is.
	Sleep(d time.Duration, wake, closed <-chan struct{}) error
}

// Context is a Caller that gives up when its context ends.
type Context struct{ context.Context }

// Sleep implements Caller.
func (c Context) Sleep(d time.Duration, wake, closed <-chan struct{}) error {
	if err := Sleep(d, c.Done(), wake, closed); err != nil {
		return err
	}
	return c.Err()
}

// Sleep returns after d, which may be control.Never, or when any of the channels is ready.
func Sleep(d time.Duration, interrupt, wake, closed <-chan struct{}) error {
	var timeout <-chan time.Time
	if d != control.Never {
		timer := time.NewTimer(d)
		defer timer.Stop()
		timeout = timer.C
	}
	select {
	case <-timeout:
	case <-interrupt:
	case <-wake:
	case <-closed:
		return ErrClosed
	}
	return nil
}

// Alarm calls a function at a time of a Clock. Its owner guards it. The zero value is not set.
type Alarm struct {
	timer *time.Timer
	at    time.Duration
}

// Set replaces the time, which may be control.Never. Every call gives the same f.
func (a *Alarm) Set(now, at time.Duration, f func()) {
	switch {
	case at == a.at && at > now:
	case a.timer == nil && at == control.Never:
	case at == control.Never:
		a.timer.Stop()
	case a.timer == nil:
		a.timer = time.AfterFunc(at-now, f)
	default:
		a.timer.Reset(at - now)
	}
	a.at = at
}
