package overlay

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

// fill gives out slots for as long as messages of a key and hop count fit.
func fill(w *window, key uint64, hops uint8) (taken int) {
	for ; w.fits(key, hops); taken++ {
		w.take(&frame.Message{ID: uint32(len(w.slots)), Key: key, Hops: hops, Count: 1})
	}
	return taken
}

// warm credits messages at a steady rate for ten seconds.
func warm(w *window, perSecond int) {
	now := time.Now()
	for range 10 * perSecond {
		now = now.Add(time.Second / time.Duration(perSecond))
		w.take(&frame.Message{Hops: 1})
		w.credit(now, 0)
	}
}

func TestWindowAlwaysHasRoomForTheFarthestMessage(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		w, now := newWindow(0), time.Now()
		var (
			held   []frame.Message
			lastID uint32
		)
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				key, hops := rapid.Uint64Range(0, 9).Draw(t, "key"), rapid.Uint8Range(1, frame.MaxHops-1).Draw(t, "hops")
				for w.fits(key, hops) {
					lastID++
					held = append(held, frame.Message{ID: lastID, Key: key, Hops: hops, Count: 1})
					w.take(&held[len(held)-1])
				}
			},
			"credit": func(t *rapid.T) {
				if len(held) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(held)-1).Draw(t, "which")
				require.True(t, w.credit(now, held[i].ID))
				require.False(t, w.credit(now, held[i].ID), "a slot is credited once")
				held = slices.Delete(held, i, i+1)
			},
			"": func(t *rapid.T) {
				var farthest uint8
				for _, m := range held {
					farthest = max(farthest, m.Hops)
				}
				require.True(t, w.fits(0, farthest+1))
				require.Equal(t, w.fitsShared(0), w.fits(0, farthest), "no other message gets an extra slot")
				require.Len(t, held, int(w.uncredited()))
			},
		})
	})
}

func TestWindowAtItsLargestIsWhatAReceiverAllows(t *testing.T) {
	w := newWindow(time.Second)
	warm(w, 1000)
	for hops := range uint8(frame.MaxHops) {
		for key := range uint64(3) {
			fill(w, key, hops+1)
		}
	}
	assert.Len(t, w.slots, maxHeld-1, "the first hop count takes a shared slot")
}

func TestWindowFollowsTheRateAndLeavesRoomBesideTwoKeys(t *testing.T) {
	const roundTrip = 50 * time.Millisecond
	for _, perSecond := range []int{1, 50, 500} {
		w := newWindow(roundTrip)
		warm(w, perSecond)
		assert.InDelta(t, minPerKey+float64(perSecond)*(2*roundTrip+slack).Seconds(), fill(w, 1, 1), 1)
		fill(w, 2, 1)
		assert.True(t, w.fits(3, 1))
	}
}
