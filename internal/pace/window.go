package pace

import (
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// A sender that is denied even one stream pauses for leastBackoff, and twice as long
// each time. Once that would pass mostBackoff, the denial is taken for a policy.
const leastBackoff, mostBackoff = 5 * time.Millisecond, 6 * time.Second

// streamWindow limits the streams that a server has yet to answer. A rate cannot
// do that: a resource manager counts streams, and resets the excess without feedback.
// The limit halves on such a reset, and grows by one a round trip.
type streamWindow struct {
	unanswered int
	limit      float64 // zero until a stream has been denied

	halvedAt, backoff time.Duration
}

// delay returns the time until another stream may open, or Never if an answer has to come first.
func (w *streamWindow) delay(now time.Duration, informed bool) time.Duration {
	if w.limit > 0 && float64(w.unanswered+1) > w.limit || !informed && w.unanswered >= control.BlindWindow {
		return control.Never
	}
	return max(w.halvedAt+w.backoff-now, 0)
}

func (w *streamWindow) answered() {
	if w.unanswered, w.backoff = w.unanswered-1, 0; w.limit > 0 {
		w.limit += 1 / w.limit
	}
}

// denied notes that a stream that was opened at the given time has been reset, and
// reports whether there is hope for another.
func (w *streamWindow) denied(now, openedAt time.Duration) bool {
	if openedAt < w.halvedAt { // that has been acted on
		return true
	}
	if w.halvedAt, w.limit = now, max(float64(w.unanswered)/2, 1); w.unanswered > 1 {
		return true
	}
	if w.backoff = max(2*w.backoff, leastBackoff); w.backoff > mostBackoff {
		*w = streamWindow{unanswered: w.unanswered}
		return false
	}
	return true
}
