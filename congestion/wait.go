package congestion

import (
	"container/list"
	"context"
	"math"
	"time"
)

// forever is a wait that time does not end.
const forever time.Duration = math.MaxInt64

// clock tells the time since it was started. It is monotonic, so setting the
// system's clock does not move it.
type clock struct{ start time.Time }

func newClock() clock { return clock{start: time.Now()} }

func (c clock) now() time.Duration { return time.Since(c.start) }

// patience is what limits a caller's wait: its context, or a stream's deadline.
type patience interface {
	// wait returns after d or when wake is ready, and perhaps sooner. It
	// returns an error once the caller has to give up: ErrClosed if closed is.
	wait(d time.Duration, wake, closed <-chan struct{}) error
}

type contextPatience struct{ ctx context.Context }

func (p contextPatience) wait(d time.Duration, wake, closed <-chan struct{}) error {
	if err := sleep(d, p.ctx.Done(), wake, closed); err != nil {
		return err
	}
	return p.ctx.Err()
}

// sleep returns after d, or when any of the channels is ready.
func sleep(d time.Duration, interrupt, wake, closed <-chan struct{}) error {
	var timeout <-chan time.Time
	if d != forever {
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

// signal makes ready a channel with a buffer of one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// wakeFirst signals the first in a list of such channels.
func wakeFirst(waiters *list.List) {
	if first := waiters.Front(); first != nil {
		signal(first.Value.(chan struct{}))
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
