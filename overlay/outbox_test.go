package overlay

import (
	"math"
	"slices"
	"testing"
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
			b.hear(now, KeyRange{i % slow, i % slow}, -0.8, 1)
		}
		return b.window.size
	}
	assert.Less(t, sizeAfter(20), 4.0)
	assert.Greater(t, sizeAfter(2), 14.0)
}

func TestFlowRestsOnlyAfterRepeatedLongWaits(t *testing.T) {
	f, now := newFlow(KeyRange{}), time.Now()
	arrive := func(wait time.Duration) {
		e := &entry{accepted: now, first: true}
		f.entries, now = append(f.entries, e), now.Add(wait)
		f.settle(now, e, &frame.Result{}, 1)
	}
	arrive(time.Hour)
	assert.True(t, f.hasRoom(now), "after an outage")
	arrive(time.Second)
	assert.False(t, f.hasRoom(now.Add(time.Second)))
	now = now.Add(maxRest)
	assert.True(t, f.hasRoom(now))
	arrive(0)
	assert.True(t, f.hasRoom(now))
}
