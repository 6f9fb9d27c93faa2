package debruijn_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

var (
	loadSize = scale.Pick(24, 200)
	// Each load runs for warmUp, and is then measured for a window.
	warmUp, window = scale.Pick(6*time.Second, 20*time.Second), scale.Pick(4*time.Second, 10*time.Second)
)

// nominal is the load that would use all capacity, if it spread evenly over
// paths of log₂ N hops.
func nominal(size int) float64 { return float64(size) * capacity / math.Log2(float64(size)) }

// measure offers a load, and returns what was delivered once it had warmed up.
// It leaves out messages whose source owns their key, which cost nothing.
func (c *cluster) measure(perSecond float64, warmUp time.Duration, try func() error) []overlaytest.Entry {
	overlaytest.Offer(c.t, perSecond, warmUp, try)
	start := time.Now()
	overlaytest.Offer(c.t, perSecond, window, try)
	return slices.DeleteFunc(c.ledger.DeliveredSince(start), func(e overlaytest.Entry) bool { return e.Hops == 0 })
}

// outcome is what came of one load.
type outcome struct {
	multiple, goodput, fairness float64
	p99                         time.Duration
}

// sweep offers each multiple of the nominal load in turn.
func (c *cluster) sweep(multiples []float64, warmUp time.Duration) (outcomes []outcome) {
	for _, multiple := range multiples {
		delivered := c.measure(multiple*nominal(len(c.members)), warmUp, c.trySendAnywhere)
		shares, hops, delays, queued := make([]int, len(c.members)), 0, []time.Duration{}, 0
		for _, e := range delivered {
			shares[e.Source]++
			hops += e.Hops
			delays = append(delays, e.Delivered.Sub(e.Accepted))
		}
		for _, m := range c.members {
			queued = max(queued, m.Stats().Queued)
		}
		o := outcome{multiple, float64(len(delivered)) / window.Seconds(), stats.Jain(shares), stats.Quantile(delays, 0.99)}
		outcomes = append(outcomes, o)
		c.t.Logf("%d nodes, %5.2f× load (%.0f/s): goodput %.0f/s, %.1f hops, Jain %.2f, delay p50 %v p99 %v, longest queue %d",
			len(c.members), multiple, multiple*nominal(len(c.members)), o.goodput, float64(hops)/float64(len(delivered)), o.fairness,
			stats.Quantile(delays, 0.5).Round(time.Millisecond), o.p99.Round(time.Millisecond), queued)
	}
	return outcomes
}

func (c *cluster) totals() (accepted, lost uint64) {
	for _, m := range c.members {
		s := m.Stats()
		accepted, lost = accepted+s.Accepted, lost+s.Lost
	}
	return accepted, lost
}

func sweepWithControl(t *testing.T, size int, multiples []float64) (outcomes []outcome) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, size, nil)
		outcomes = c.sweep(multiples, warmUp)
		assert.True(t, c.ringIsWhole(), "upkeep survives overload")

		// The graph has cycles and was saturated, so a deadlock would show here.
		stopped := time.Now()
		delivered := c.ledger.RequireExactlyOnce(t, 5*time.Minute)
		for _, e := range delivered {
			assert.Equal(t, c.owner(e.Key), e.Receiver)
		}
		accepted, lost := c.totals()
		assert.Len(t, delivered, int(accepted))
		assert.Zero(t, lost)
		t.Logf("all %d accepted were delivered once, the last after %v", accepted, time.Since(stopped))
	})
	return outcomes
}

func sweepWithoutControl(t *testing.T, size int, multiples []float64) (outcomes []outcome) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, size, func(config *overlay.Config) { config.Server, config.DropAbove = nil, capacity })
		outcomes = c.sweep(multiples, warmUp/4) // it has no windows to settle
		time.Sleep(5 * time.Second)
		accepted, lost := c.totals()
		t.Logf("without control, %d of %d accepted were dropped", lost, accepted)
		assert.Greater(t, lost, accepted/2)
		assert.Len(t, c.ledger.DeliveredSince(time.Time{}), int(accepted-lost), "every loss is counted")
	})
	return outcomes
}

func TestControlKeepsGoodputAtEveryLoadAndLosesNothing(t *testing.T) {
	scale.Heavy(t)
	for size, multiples := range scale.Pick(map[int][]float64{24: {1, 10}}, map[int][]float64{64: {0.75, 10}, 200: {0.25, 0.5, 1, 2, 10}}) {
		t.Run(fmt.Sprint(size), func(t *testing.T) { compareWithOff(t, size, multiples) })
	}
}

func compareWithOff(t *testing.T, size int, multiples []float64) {
	var on, off []outcome
	t.Run("on", func(t *testing.T) { on = sweepWithControl(t, size, multiples) })
	t.Run("off", func(t *testing.T) { off = sweepWithoutControl(t, size, multiples) })
	for i, o := range on {
		assert.GreaterOrEqual(t, on[len(on)-1].goodput, 0.9*o.goodput, "at %g×", o.multiple)
		assert.GreaterOrEqual(t, o.fairness, 0.9, "at %g×", o.multiple)
		assert.Less(t, o.p99, 3*time.Second, "at %g×", o.multiple)
		if off != nil { // -run may have left it out
			// Below saturation both deliver all, but for what crosses the ends of the window.
			assert.GreaterOrEqual(t, o.goodput, 0.99*off[i].goodput, "at %g×", o.multiple)
		}
	}
}

// besideHotKey runs a fresh overlay in which each message to a random key comes
// with some to one hot key, and returns the goodput of both kinds.
func besideHotKey(t *testing.T, perSecond float64, hotForEach int) (others, hot float64) {
	synctest.Test(t, func(t *testing.T) {
		c, key := newCluster(t, loadSize, nil), overlay.KeyOf([]byte("hot"))
		hotSources := rand.New(rand.NewPCG(3, 4)) // the other messages are the same in every run
		for _, e := range c.measure(perSecond, warmUp, func() error {
			for range hotForEach {
				_ = c.trySendFrom(hotSources.IntN(loadSize), key)
			}
			return c.trySendAnywhere()
		}) {
			if e.Key == key {
				hot += 1 / window.Seconds()
			} else {
				others += 1 / window.Seconds()
			}
		}
	})
	return others, hot
}

func TestHotKeyLeavesOtherKeysTheirGoodput(t *testing.T) {
	scale.Heavy(t)
	for _, multiple := range scale.Pick([]float64{0.25}, []float64{0.125, 0.25, 1}) {
		alone, _ := besideHotKey(t, multiple*nominal(loadSize), 0)
		beside, hot := besideHotKey(t, multiple*nominal(loadSize), 10)
		t.Logf("%d nodes, %.0f/s offered to other keys: %.0f/s alone, %.0f/s (%.1f%%) beside the hot key, which gets %.0f/s",
			loadSize, multiple*nominal(loadSize), alone, beside, 100*beside/alone, hot)
		assert.GreaterOrEqual(t, beside, 0.8*alone)
		assert.Positive(t, hot)
	}
}
