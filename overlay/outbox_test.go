package overlay

import (
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

func TestOutboxEndsEachMessageOnceWhateverRangesItHears(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var (
			o, keys     = newOutbox(), rapid.Uint64Range(0, 300)
			away        []*message
			added, done int
		)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				m := &message{Message: frame.Message{Key: keys.Draw(t, "key")}}
				o.add(m, newSignal(), func(frame.Result) { done++ })
				away, added = append(away, m), added+1
			},
			"result": func(t *rapid.T) {
				if len(away) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(away)-1).Draw(t, "which")
				status := rapid.SampledFrom([]frame.Status{frame.Delivered, frame.Returned, frame.Broken}).Draw(t, "status")
				away[i].done(frame.Result{Answer: frame.Answer{Status: status}, First: keys.Draw(t, "first"), Last: keys.Draw(t, "last")})
				away = slices.Delete(away, i, i+1)
			},
			"wait": func(t *rapid.T) {
				later := time.Now().Add(time.Minute)
				o.age(later)
				away = append(away, o.due(later)...)
				require.Zero(t, o.budget.held)
				require.True(t, o.length == 0 || len(away) > 0, "no flow rests for ever")
			},
			"": func(t *rapid.T) {
				require.Equal(t, added-done, o.length)
				require.Equal(t, o.length, len(away)+o.returned())
			},
		})
	})
}

func TestOutboxForgetsIdleFlows(t *testing.T) {
	o := newOutbox()
	for key := range uint64(1000) {
		m := &message{Message: frame.Message{Key: key}}
		o.add(m, newSignal(), func(frame.Result) {})
		m.done(m.result(frame.Delivered))
	}
	assert.LessOrEqual(t, len(o.flows), maxIdleFlows+1)
}

func TestWindowSettlesAtOneRateAtAnyDistance(t *testing.T) {
	const wait = 150 * time.Millisecond
	for _, base := range []time.Duration{0, 120 * time.Millisecond, time.Second} {
		const messages = 100_000
		w, seconds := newWindow(1, 4), 0.0
		for range messages {
			seconds += (base + wait).Seconds() / math.Round(w.size)
			w.adjust(time.Time{}, slack(base+wait, wait), w.size)
		}
		assert.InEpsilon(t, 1/(wait-targetWait).Seconds(), messages/seconds, 0.01)
	}
}

func TestOnlyTheFarthestMessagePassesFullSlotsOfVersion1(t *testing.T) {
	now := time.Now()
	s := &session{slots: newSlots(now, time.Second, false)}
	for range 1000 {
		s.slots.credits.mark(now)
	}
	for hops := range uint8(frame.MaxHops) {
		m := &message{Message: frame.Message{Hops: hops}}
		require.True(t, s.fits(m))
		require.Equal(t, s.slots.free(), s.fits(&message{Message: m.Message, acyclic: true}))
		for s.fits(m) {
			s.slots.take(now, uint32(len(s.slots.held)), hops+1)
		}
	}
	assert.Len(t, s.slots.held, maxUncredited-1, "within what a receiver allows")
}

func TestBudgetYieldsToManySlowDestinationsButNotToTwo(t *testing.T) {
	sizeAfter := func(slow Key) float64 {
		b, now := newBudget(), time.Now()
		for b.allows(now) {
			b.take(now)
		}
		for i := range Key(100) {
			b.hear(now, KeyRange{i % slow, i % slow}, -0.8, manyFlows)
		}
		return b.window.size
	}
	assert.Less(t, sizeAfter(20), 5.0)
	assert.Greater(t, sizeAfter(2), 14.0)
}

// answer has a message to a key accepted, and delivered after a wait. It needs virtual time.
func answer(o *outbox, key Key, wait time.Duration) {
	m := &message{Message: frame.Message{Key: uint64(key)}}
	o.add(m, newSignal(), func(frame.Result) {})
	time.Sleep(wait)
	m.done(m.result(frame.Delivered))
}

// restAfter returns how long key 0 is refused after one wait, at a source with a
// number of destinations whose messages to key 1 take otherWait.
func restAfter(t *testing.T, destinations Key, wait, otherWait time.Duration) (rest time.Duration) {
	synctest.Test(t, func(*testing.T) {
		o := newOutbox()
		for key := range destinations {
			answer(&o, key, targetWait)
		}
		answer(&o, 0, wait)
		start := time.Now()
		for !o.hasRoom(time.Now(), 0) {
			answer(&o, 1, otherWait)
		}
		rest = time.Since(start)
	})
	return rest
}

func TestFlowRestsLongerWithMoreSourcesAndOnlyWhileWaitsStayLong(t *testing.T) {
	const short, long = targetWait, 2 * longWait
	assert.Zero(t, restAfter(t, 200, longWait, short))
	assert.InDelta(t, 20*longWait/restQueue, restAfter(t, 20, long, long), float64(long))
	assert.InDelta(t, 200*longWait/restQueue, restAfter(t, 200, long, long), float64(long))
	assert.InDelta(t, maxRest, restAfter(t, 200, time.Hour, long), float64(long))
	assert.InDelta(t, restLife, restAfter(t, 200, time.Hour, short), float64(long), "after an outage")
}

func TestRestingFlowStillRetriesWhatCameBack(t *testing.T) {
	f, now := newFlow(KeyRange{}), time.Now()
	e := &entry{accepted: now.Add(-maxWait)}
	f.entries = append(f.entries, e)
	f.settle(now, e, &frame.Result{Answer: frame.Answer{Status: frame.Returned}})
	f.rest(now, time.Hour, 200)
	assert.False(t, f.mayRetry(now))
	assert.True(t, f.mayRetry(now.Add(maxWait)))
}

func TestOverdueResultClosesAFlowBeforeItsWindowIsFull(t *testing.T) {
	f, now := newFlow(KeyRange{}), time.Now()
	f.entries = append(f.entries, &entry{accepted: now})
	assert.True(t, f.hasRoom(now.Add(longWait)))
	assert.False(t, f.hasRoom(now.Add(maxWait)))
	f.base = maxWait
	assert.True(t, f.hasRoom(now.Add(maxWait)), "on a long way, or with a slow handler")
}
