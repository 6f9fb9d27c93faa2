package overlay

import "time"

const (
	// targetWait is the time in queues, over its whole way, that a message may
	// spend without slowing its source.
	targetWait = 100 * time.Millisecond
	// windowLife is how long an unused window keeps its size.
	windowLife = 5 * time.Second
)

// window limits the messages that a source has under way, by how long they wait
// in queues. It is the rule of FAST TCP, and settles where
//
//	rate × (wait − targetWait) = queued.
//
// Sources behind one bottleneck see the same wait, so they get the same rate
// however far away they are.
type window struct {
	initial float64 // the size at rest, and so the largest burst
	queued  float64 // the messages to keep in queues

	size    float64
	updated time.Time
}

// allows reports whether there is room beside the messages under way.
func (w *window) allows(now time.Time, underWay int) bool {
	if underWay == 0 && now.Sub(w.updated) > windowLife {
		w.size, w.updated = w.initial, now
	}
	return float64(underWay)+0.5 < w.size
}

// update applies a message that took some time, of which it spent base outside
// queues. A window that is mostly unused grows no larger than it began.
func (w *window) update(now time.Time, took, base time.Duration, underWay int) {
	spare := targetWait - max(took-base, 0)
	change := w.queued / w.size
	if spare > 0 {
		change += float64(spare) / float64(targetWait)
	} else {
		change += float64(spare) / float64(took)
	}
	most := max(w.size, w.initial, 2*float64(underWay)+w.queued)
	w.size, w.updated = max(1, min(w.size+min(change, 1), most)), now
}
