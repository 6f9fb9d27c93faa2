package overlay

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// maxPause is the longest that a message which came back waits for its next try.
	maxPause = 4 * time.Second
	// longWait is a time in queues that even a window of one message did not prevent.
	longWait = 250 * time.Millisecond
	// restQueue is about how many messages, beyond longWait, the rests of all
	// sources leave in the queue of a full destination. maxRest limits a rest.
	restQueue, maxRest = 3, time.Minute
)

// flow is a source's messages to one destination: a key at first, and all the
// keys that end at the same node once a result has named them.
type flow struct {
	keys     KeyRange
	window   window
	entries  []*entry      // oldest first
	returned int           // those of them that wait to be sent again
	retry    time.Time     // when they may be
	resume   time.Time     // when it may next take a new message
	base     time.Duration // the latest result's time outside queues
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
	// An overdue result shows a long queue before it arrives.
	overdue := len(f.entries) > 0 && now.Sub(f.entries[0].accepted) > f.base+2*longWait
	return !overdue && !now.Before(f.resume) && f.window.allows(now, float64(len(f.entries)))
}

// mayRetry reports whether a message that came back may start again.
func (f *flow) mayRetry(now time.Time) bool {
	return !now.Before(f.retry) && float64(len(f.entries)-f.returned)+0.5 < f.window.size
}

// settle applies a result. The entry stays only if its message was returned.
func (f *flow) settle(now time.Time, e *entry, r *frame.Result) {
	if r.Status == frame.Returned {
		e.returned, f.retry = true, now.Add(min(now.Sub(e.accepted)/8, maxPause))
		f.returned++
		return
	}
	f.remove(e)
	f.retry, f.base = now, r.Base
}

// rest takes no new message for a time, since a destination with many sources
// has a long queue even if each sends one message at a time. If they all rest
// for excess × sources / restQueue, they send restQueue messages in excess.
func (f *flow) rest(now time.Time, excess time.Duration, sources int) {
	f.resume = now.Add(min(excess*time.Duration(sources)/restQueue, maxRest))
	f.window.updated = f.resume // a rest is not disuse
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
