package congestion

import (
	"fmt"
	"time"

	"github.com/sluice-p2p/sluice/internal/wait"
)

var (
	// ErrOverloaded means that a message was turned away before it reached a
	// handler, so it is safe to send again. Errors that match it are of the
	// type [*OverloadedError].
	ErrOverloaded = wait.ErrOverloaded
	// ErrClosed means that the [Server] or [Client] has been closed.
	ErrClosed = wait.ErrClosed
)

// OverloadedError is a refusal. It matches [ErrOverloaded].
type OverloadedError struct {
	// RetryAfter is the time until the sender's next turn. It is positive.
	RetryAfter time.Duration
}

func (e *OverloadedError) Error() string {
	return fmt.Sprintf("%v: retry after %v", ErrOverloaded, e.RetryAfter.Round(time.Millisecond))
}

// Unwrap returns [ErrOverloaded].
func (e *OverloadedError) Unwrap() error { return ErrOverloaded }

func overloaded(retryAfter time.Duration) error {
	return &OverloadedError{RetryAfter: max(retryAfter, time.Millisecond)}
}

// inRange returns an error that names x unless it is in [least, most].
func inRange[T int | float64 | time.Duration](name string, x, least, most T) error {
	if x >= least && x <= most { // false for NaN
		return nil
	}
	return fmt.Errorf("congestion: %s must be from %v to %v, got %v", name, least, most, x)
}
