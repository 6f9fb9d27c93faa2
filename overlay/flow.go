package overlay

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// maxPause is the longest that a message which came back waits for its next try.
	maxPause = 4 * time.Second
	// A destination with enough sources has a long queue even if each sends one
	// message at a time. So a flow whose only message waited over longWait rests
	// for up to restFactor times the excess, and no more than maxRest.
	longWait, restFactor, maxRest = 250 * time.Millisecond, 10, 10 * time.Second
)

// flow is a source's messages to one destination: a key at first, and all the
// keys that end at the same node once a result has named them.
type flow struct {
	keys     KeyRange
	window   window
	entries  []*entry      // oldest first
	returned int           // those of them that wait to be sent again
	resume   time.Time     // when it may next send
	wait     time.Duration // of the latest message that arrived
}

// entry is a message in its source's outbox.
type entry struct {
	*message
	flow              *flow
	accepted, started time.Time // started is the time of the latest try
	first             bool      // it found its flow idle
	counted           bool      // it takes room in the budget
	returned          bool
}

func newFlow(keys KeyRange) *flow {
	burst := 4.0
	if keys.First != keys.Last {
		burst *= 2
	}
	return &flow{keys: keys, window: newWindow(1, burst)}
}

func (f *flow) hasRoom(now time.Time) bool {
	return f.returned == 0 && !now.Before(f.resume) && f.window.allows(now, float64(len(f.entries)))
}

// mayRetry reports whether a message that came back may start again.
func (f *flow) mayRetry(now time.Time) bool {
	return !now.Before(f.resume) && float64(len(f.entries)-f.returned)+0.5 < f.window.size
}

// settle applies a result. The entry stays only if its message was returned.
func (f *flow) settle(now time.Time, e *entry, r *frame.Result, breadth float64) {
	if r.Status == frame.Returned {
		e.returned, f.resume = true, now.Add(min(now.Sub(e.accepted)/2, maxPause))
		f.returned++
		return
	}
	f.remove(e)
	f.resume = now
	if r.Status != frame.Delivered {
		return
	}
	// One long wait may have been an outage, and one behind a slow handler is no long queue.
	wait := now.Sub(e.accepted) - r.Base
	if excess := min(wait, f.wait) - max(longWait, r.Base); excess > 0 && e.first && len(f.entries) == 0 {
		f.resume = now.Add(min(time.Duration(restFactor*breadth*float64(excess)), maxRest))
		f.window.updated = f.resume
	}
	f.wait = wait
}

func (f *flow) absorb(other *flow) {
	for _, e := range other.entries {
		e.flow = f
	}
	f.entries, f.returned = append(other.entries, f.entries...), f.returned+other.returned
}

func (f *flow) remove(e *entry) {
	i := slices.Index(f.entries, e)
	f.entries = slices.Delete(f.entries, i, i+1)
}
