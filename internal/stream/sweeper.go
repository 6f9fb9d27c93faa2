package stream

import (
	"sync"
	"time"
)

// Frames wait leastSweepDelay for the application to carry them, and up to
// mostSweepDelay where it has been carrying them all. A timer that is always about
// to fire costs a busy stream a twentieth of its rate.
const leastSweepDelay, mostSweepDelay = 2 * time.Millisecond, 16 * time.Millisecond

// sweepable is a stream that has I/O to do unless the application does it first.
// Feedback usually leaves with the handler's reply and is read by the sender's
// Read, which costs no packet and no goroutine.
type sweepable interface {
	// sweep starts whatever is still to be done, and reports whether there was
	// anything. It does not block.
	sweep() (needed bool)
}

// sweeper sweeps streams after a delay. One timer serves them all, and runs only
// while some are listed; a stream is listed at most once.
type sweeper struct {
	mu      sync.Mutex
	pending []sweepable
	delay   time.Duration // for a timer that is set before quietAt
	quietAt time.Time
}

func (w *sweeper) add(s sweepable) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending = append(w.pending, s); len(w.pending) == 1 {
		if !time.Now().Before(w.quietAt) {
			w.delay = leastSweepDelay
		}
		time.AfterFunc(w.delay, w.run)
	}
}

func (w *sweeper) run() {
	w.mu.Lock()
	pending := w.pending
	w.pending = nil
	w.delay, w.quietAt = min(2*w.delay, mostSweepDelay), time.Now().Add(leastSweepDelay)
	w.mu.Unlock()

	needed := false
	for _, s := range pending {
		needed = s.sweep() || needed
	}
	if needed {
		w.mu.Lock()
		w.delay = leastSweepDelay
		w.mu.Unlock()
	}
}
