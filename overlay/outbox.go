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
	maxIdleFlows = 256
	// restLife is how long the rests of flows outlast the source's last long wait.
	restLife = 5 * time.Second
)

// outbox keeps each message of a source until its result comes, and decides when
// the next may start. It does no I/O and has no lock.
//
// A message needs room in its flow, which answers to one destination, and in the
// budget, which answers to the network as a whole.
type outbox struct {
	budget budget
	flows  []*flow // the latest last
	length int
	waited time.Time // when a message last waited long; zero if no flow rests
}

func newOutbox() outbox { return outbox{budget: newBudget()} }

func (o *outbox) full(now time.Time) bool { return o.length == maxBacklog || !o.budget.allows(now) }

func (o *outbox) hasRoom(now time.Time, key Key) bool {
	if o.full(now) {
		return false
	}
	if !o.waited.IsZero() && now.Sub(o.waited) > restLife { // the overload, or the outage, is over
		o.waited = time.Time{}
		for _, f := range o.flows {
			f.resume = now
		}
	}
	f := o.find(key)
	return f == nil || f.hasRoom(now)
}

// add keeps m. Each result raises changed, and the last one goes to done.
func (o *outbox) add(m *message, changed signal, done func(frame.Result)) {
	now, key := time.Now(), Key(m.Key)
	f := o.flowOf(key, m.ends)
	e := &entry{message: m, flow: f, accepted: now, started: now, first: len(f.entries) == 0}
	f.entries = append(f.entries, e)
	o.length++
	if e.counted = e.first; e.counted {
		o.budget.take(now)
	}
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
	if wait := took - r.Base; r.Status == frame.Delivered || wait > targetWait { // a quick failure is no sign of room
		change := slack(took, wait)
		f.window.adjust(now, change, float64(len(f.entries)))
		if e.first {
			o.budget.hear(now, f.keys, change, len(o.flows))
		}
	}
	if f.settle(now, e, r); e.returned {
		return
	}
	o.length--
	o.uncount(e)
	// One turn behind a slow handler is no long queue.
	if excess := now.Sub(e.accepted) - r.Base - max(longWait, r.Base); excess > 0 && r.Status == frame.Delivered {
		if o.waited = now; e.first { // so it waited behind other sources
			f.rest(now, excess, len(o.flows)) // a destination has about as many sources
		}
	}
}

func (o *outbox) uncount(e *entry) {
	if e.counted {
		e.counted = false
		o.budget.held--
	}
}

// age frees the room of messages that have held it for maxHold.
func (o *outbox) age(now time.Time) {
	for _, f := range o.flows {
		for _, e := range f.entries {
			if now.Sub(e.accepted) >= maxHold {
				o.uncount(e)
			}
		}
	}
}

// due returns the messages that came back and should be routed again now. That
// includes the expired, which are dropped there.
func (o *outbox) due(now time.Time) []*message {
	return o.takeReturned(func(e *entry) bool { return e.expired(now) || e.flow.mayRetry(now) })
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
