package overlay

import (
	"math"
	"time"
)

const (
	// targetWait is the time in queues, over its whole way, that a message may
	// spend without slowing its source.
	targetWait = 100 * time.Millisecond
	// windowLife is how long an unused window keeps its size.
	windowLife = 5 * time.Second
)

// window is a limit on what a source has under way.
type window struct {
	least, initial float64 // initial is the size at rest, and so the largest burst

	size    float64
	updated time.Time
}

func newWindow(least, initial float64) window {
	return window{least: least, initial: initial, size: initial}
}

// allows reports whether there is room beside what is in use.
func (w *window) allows(now time.Time, used float64) bool {
	if used < 1 && now.Sub(w.updated) > windowLife {
		w.size, w.updated = w.initial, now
	}
	return used+0.5 < w.size
}

// adjust adds a change, and one more for each window's worth of calls. That
// counts whole messages, so a size between two alternates between them and is
// right on average. A window that shrinks fast first loses its unused part, and
// one that is mostly unused grows no larger than it began.
func (w *window) adjust(now time.Time, change, used float64) {
	most := max(w.size, w.initial, 2*used+1)
	if change += 1 / math.Round(w.size); change < -0.5 {
		most = used + 1
	}
	w.size, w.updated = max(w.least, min(w.size+min(change, 1), most)), now
}

// slack turns the time that a message took, and the part of that which it spent
// in queues, into a change of a window: from 1 without a wait, through 0 at
// targetWait, towards −1. It is the rule of FAST TCP, and settles where
//
//	rate × (wait − targetWait) = 1.
//
// Sources behind one bottleneck see the same wait, so they get the same rate
// however far away they are.
func slack(took, wait time.Duration) float64 {
	if wait <= targetWait {
		return float64(targetWait-max(wait, 0)) / float64(targetWait)
	}
	return float64(targetWait-wait) / float64(took)
}
