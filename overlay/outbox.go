package overlay

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// maxBacklog is the most messages of its own that a node has under way.
	maxBacklog = 1024
	// maxIdleFlows is the most flows that an outbox remembers without a message.
	maxIdleFlows = 64
	// maxPause is the longest that a flow rests after a message came back.
	maxPause = 4 * time.Second
	// overdue is the age from which a message takes up only its own flow's window.
	overdue = 2 * maxWait
)

// outbox keeps each message of a source until its result comes, and decides when
// the next may start. It does no I/O and has no lock.
//
// A message needs room in two windows: the outbox's, which answers to the
// network as a whole, and its flow's, which answers to one destination. The
// outbox's is the larger, so no one flow can fill it.
type outbox struct {
	window window
	flows  []*flow // the latest last
	length int
	recent int // messages that are not overdue
}

// flow is the messages to one destination: a key at first, and all the keys that
// end at the same node once a result has named them.
type flow struct {
	keys     KeyRange
	window   window
	entries  []*entry // oldest first
	returned int      // those of them that wait to be sent again
	resume   time.Time
}

type entry struct {
	*message
	flow              *flow
	accepted, started time.Time // started is the time of the latest try
	returned, overdue bool
}

func newOutbox() outbox { return outbox{window: window{initial: 16, queued: 2, size: 16}} }

func newFlow(keys KeyRange) *flow {
	burst := 4.0
	if keys.First != keys.Last {
		burst *= 2
	}
	return &flow{keys: keys, window: window{initial: burst, queued: 1, size: burst}}
}

func (o *outbox) full(now time.Time) bool {
	return o.length == maxBacklog || !o.window.allows(now, o.recent)
}

func (o *outbox) hasRoom(now time.Time, key Key) bool {
	if o.full(now) {
		return false
	}
	f := o.find(key)
	return f == nil || f.returned == 0 && f.window.allows(now, len(f.entries))
}

// add keeps m. Each result raises changed, and the last one goes to done.
func (o *outbox) add(m *message, changed signal, done func(frame.Result)) {
	now, key := time.Now(), Key(m.Key)
	e := &entry{message: m, accepted: now, started: now, flow: o.flowOf(key, KeyRange{key, key})}
	e.flow.entries = append(e.flow.entries, e)
	o.length++
	o.recent++
	m.done = func(r frame.Result) {
		o.settle(time.Now(), e, &r)
		changed.raise()
		if !e.returned {
			done(r)
		}
	}
}

func (o *outbox) settle(now time.Time, e *entry, r *frame.Result) {
	if f := o.flowOf(Key(e.Key), KeyRange{Key(r.First), Key(r.Last)}); f != e.flow {
		e.flow.remove(e)
		e.flow, f.entries = f, append(f.entries, e)
	}
	f, took := e.flow, now.Sub(e.started)
	if r.Status == frame.Delivered || took-r.Base > targetWait { // a quick failure is no sign of room
		f.window.update(now, took, r.Base, len(f.entries))
		o.window.update(now, took, r.Base, o.recent)
	}
	if r.Status == frame.Returned {
		e.returned, f.resume = true, now.Add(min(now.Sub(e.accepted)/2, maxPause))
		f.returned++
		return
	}
	f.resume = now
	f.remove(e)
	o.length--
	o.retire(e)
}

// retire takes a message out of the outbox's window.
func (o *outbox) retire(e *entry) {
	if !e.overdue {
		e.overdue = true
		o.recent--
	}
}

// age retires the messages that are overdue.
func (o *outbox) age(now time.Time) {
	for _, f := range o.flows {
		for _, e := range f.entries {
			if now.Sub(e.accepted) >= overdue {
				o.retire(e)
			}
		}
	}
}

// due returns the messages that came back and should be routed again now. That
// includes the expired, which are dropped there.
func (o *outbox) due(now time.Time) []*message {
	return o.takeReturned(func(e *entry) bool {
		f := e.flow
		return e.expired(now) || !now.Before(f.resume) && float64(len(f.entries)-f.returned)+0.5 < f.window.size
	})
}

func (o *outbox) takeReturned(wanted func(*entry) bool) (taken []*message) {
	for _, f := range o.flows {
		for i := 0; f.returned > 0 && i < len(f.entries); i++ {
			if e := f.entries[i]; e.returned && wanted(e) {
				e.returned, e.started = false, time.Now()
				f.returned--
				taken = append(taken, e.message)
			}
		}
	}
	return taken
}

func (o *outbox) returned() (count int) {
	for _, f := range o.flows {
		count += f.returned
	}
	return count
}

func (o *outbox) find(key Key) *flow {
	for _, f := range slices.Backward(o.flows) {
		if f.keys.contains(key) {
			return f
		}
	}
	return nil
}

// flowOf returns the flow of a key, given a range that may say more about it. A
// new range takes over the flows that overlap it.
func (o *outbox) flowOf(key Key, keys KeyRange) *flow {
	if !keys.contains(key) {
		keys = KeyRange{key, key}
	}
	if f := o.find(key); f != nil && (f.keys == keys || keys.First == keys.Last) {
		return f
	}
	f, idle := newFlow(keys), 0
	for i, old := range slices.Backward(o.flows) {
		if len(old.entries) == 0 {
			idle++
		}
		if keys.contains(old.keys.First) || old.keys.contains(keys.First) {
			f.absorb(old)
		} else if len(old.entries) > 0 || idle <= maxIdleFlows {
			continue
		}
		o.flows = slices.Delete(o.flows, i, i+1)
	}
	o.flows = append(o.flows, f)
	return f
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
