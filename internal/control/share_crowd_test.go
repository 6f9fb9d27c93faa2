package control

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/joblength"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// load is a point in the range for which the required figures are promised.
type load struct {
	capacity float64
	senders  int
	rtt      time.Duration // zero for a mix
	workers  int
}

// loads returns the corners and the middle of the range, or a sample of them.
func loads(seed uint64, sample int) (all []load) {
	for _, capacity := range []float64{50, 300, 5000} {
		for _, senders := range []int{1, 3, 20, 130, 500} {
			for _, rtt := range []time.Duration{10 * time.Millisecond, 200 * time.Millisecond, 0} {
				for _, workers := range []int{1, 32, anyWorkers} {
					all = append(all, load{capacity, senders, rtt, workers})
				}
			}
		}
	}
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	if testing.Short() {
		sample = 1
	}
	return all[:scale.Pick(sample, len(all))]
}

// play has the crowd arrive, shrink to a tenth, come back, and spike after an
// idle minute. A few light senders are there throughout.
func (l load) play(seed uint64, window time.Duration, report func(phase string, f figures)) *crowd {
	c := newCrowd(seed, l.capacity, window)
	like, few := sender{rtt: l.rtt, workers: l.workers}, (l.senders+9)/10
	c.add(few, sender{rtt: l.rtt, rate: l.capacity / float64(l.senders+few) / 5})

	var heavy []*sender
	report("arriving", c.change(func() { heavy = c.add(l.senders, like) }))
	report("leaving", c.change(func() { stop(heavy[few:]) }))
	report("joining", c.change(func() { heavy = append(heavy[:few], c.add(l.senders-few, like)...) }))
	stop(heavy)
	c.run(time.Minute)
	report("spiking", c.change(func() { c.resume(heavy) }))
	return c
}

// resume restarts stopped senders, who remember what they last heard.
func (c *crowd) resume(senders []*sender) {
	for _, s := range senders {
		s.stopped = false
		c.drain(s)
	}
}

func TestShareSettlesAcrossTheRange(t *testing.T) {
	for seed, size := range []float64{1000, 1, 10, 1e5, 1e9} {
		t.Run(fmt.Sprintf("N=%g", size), func(t *testing.T) {
			var all []figures
			for _, l := range loads(uint64(seed), 4) {
				limit := required
				limit.held += idleCredit / l.capacity // the queue that keeps a slow server busy
				c := l.play(uint64(seed), windowFor(size), func(phase string, f figures) {
					f.check(t, limit, fmt.Sprintf("%+v %s", l, phase))
					all = append(all, f)
				})
				assert.LessOrEqual(t, c.mostExcess, burstBound(l.capacity, 1), "%+v", l)
			}
			logSpread(t, all)
		})
	}
}

// burstBound is how far the cost started in any interval may pass the capacity.
func burstBound(capacity, largestCost float64) float64 {
	return (capacity*burstTime.Seconds() + largestCost) * (1 + 1e-6)
}

func logSpread(t *testing.T, all []figures) {
	t.Helper()
	median := func(of func(figures) float64) float64 {
		values := make([]float64, len(all))
		for i, f := range all {
			values[i] = of(f)
		}
		return stats.Quantile(values, 0.5)
	}
	low := all[0]
	for _, f := range all {
		low = worst(low, f)
	}
	t.Logf("worst of %d: %v", len(all), low)
	t.Logf("median: %v", figures{
		used:       median(func(f figures) float64 { return f.used }),
		turnedAway: median(func(f figures) float64 { return f.turnedAway }),
		jain:       median(func(f figures) float64 { return f.jain }),
		lightDelay: time.Duration(median(func(f figures) float64 { return float64(f.lightDelay) })),
		held:       median(func(f figures) float64 { return f.held }),
	})
}

// The load on which a fair queue uses everything, but holds 393 streams and
// delays light senders by half a second.
func TestShareMatchesFairQueueWithoutQueueing(t *testing.T) {
	goal := figures{used: 0.98, turnedAway: 0.001, jain: 0.999, lightDelay: 20 * time.Millisecond, held: 0.08}
	var all []figures
	for seed := range scale.Pick[uint64](2, 20) {
		c := newCrowd(seed, 300, defaultWindow)
		c.pool = newPool(1, fromSeconds(1/c.capacity), joblength.Fixed)
		c.add(100, sender{workers: anyWorkers})
		c.add(30, sender{rate: 1})
		c.run(leastHandBack + settleTime)
		all = append(all, c.figures(30*time.Second))
		all[seed].check(t, goal, fmt.Sprint("seed ", seed))
	}
	logSpread(t, all)
}

// Light senders come at random, and only a queue can fill the gaps that they leave.
func TestSlowServerStaysBusy(t *testing.T) {
	for _, capacity := range []float64{10, 25, 50, 100} {
		c := newCrowd(1, capacity, defaultWindow)
		c.add(4, sender{rate: capacity / 40})
		c.change(func() { c.add(8, sender{workers: Burst}) })
		c.measure(fromSeconds(10_000 / capacity))
		assert.Greater(t, c.used(), 0.98, "at %g a second", capacity)
	}
}

// Senders of one message at a time wait in the room before they feel their share. The
// law must not count them again when they move home.
func TestCrowdLeavesTheServerBusyWhileItSettles(t *testing.T) {
	for _, l := range []load{{capacity: 300, senders: 500}, {capacity: 50, senders: 20}, {capacity: 10, senders: 100}} {
		for _, workers := range []int{1, 2, Burst} {
			c := newCrowd(1, l.capacity, defaultWindow)
			c.add(l.senders, sender{workers: workers})
			c.run(time.Second)
			c.measure(10 * c.fairTurn())
			assert.Greater(t, c.used(), 0.95, "%+v, %d workers", l, workers)
		}
	}
}

func TestLoneSenderGetsTheCapacity(t *testing.T) {
	for _, weight := range []float64{MinWeight, 1, MaxWeight} {
		c := newCrowd(1, 1000, defaultWindow)
		f := c.change(func() { c.add(1, sender{rtt: 100 * time.Millisecond, workers: 500, weight: weight}) })
		assert.Greater(t, f.used, 0.98, "weight %g", weight)
		assert.Zero(t, f.turnedAway, "weight %g", weight)
	}
}

func TestLoneSequentialSenderIsNeverRefused(t *testing.T) {
	for _, capacity := range []float64{0.5, 2, 5, 12, 25, 40, 100, 1000} {
		for _, rtt := range []time.Duration{100 * time.Microsecond, 5 * time.Millisecond, 20 * time.Millisecond} {
			c := newCrowd(1, capacity, defaultWindow)
			lone := c.add(1, sender{rtt: rtt, workers: 1})
			c.measure(max(settleTime, fromSeconds(50/capacity)))
			assert.Zero(t, refused(lone), "capacity %g, round trip %v", capacity, rtt)
		}
	}
}

func TestSharesAreMaxMinFair(t *testing.T) {
	c := newCrowd(1, 1000, defaultWindow)
	light, middling := c.add(40, sender{rate: 5}), c.add(10, sender{rate: 30})
	oneInFlight := c.add(10, sender{rtt: 100 * time.Millisecond, workers: 1})
	heavy := c.add(4, sender{workers: 64})
	c.run(settleTime)
	c.figures(20*time.Second).check(t, required, "mixed demands")

	assert.InEpsilon(t, 5, c.meanRate(light), 0.05)
	assert.InEpsilon(t, 30, c.meanRate(middling), 0.05)
	assert.InEpsilon(t, 10, c.meanRate(oneInFlight), 0.05)
	assert.InEpsilon(t, 100, c.meanRate(heavy), 0.05)
}

func TestServerWithRoomSlowsNoOne(t *testing.T) {
	c := newCrowd(1, 1000, defaultWindow)
	c.add(100, sender{rate: 3})
	c.add(1, sender{rate: 400})
	c.run(settleTime)
	f := c.figures(20 * time.Second)
	assert.Zero(t, f.turnedAway)
	assert.Zero(t, f.lightDelay)
}

// Senders that keep one message in flight slow down when they wait, so the
// waiting room alone would hold them to the capacity, and stay full.
func TestMildOverloadLeavesNoStandingQueue(t *testing.T) {
	const rtt = 50 * time.Millisecond
	limit := required
	limit.held = 0.1
	for _, capacity := range []float64{300, 3000} {
		for _, overload := range []float64{1.02, 1.1, 1.5, 3} {
			c := newCrowd(1, capacity, defaultWindow)
			senders := int(overload*capacity*rtt.Seconds()) + 1
			f := c.change(func() { c.add(senders, sender{rtt: rtt, workers: 1}) })
			f.check(t, limit, fmt.Sprintf("%g times %g a second", overload, capacity))
		}
	}
}

func TestExtremeCapacities(t *testing.T) {
	for _, tc := range []struct {
		capacity, cost float64
		senders        int
	}{{0.5, 1, 1}, {0.5, 1, 10}, {3, 1, 5}, {10, 1, 100}, {1e-3, 1e-5, 20}, {1e9, 1e6, 1}, {1e9, 1e6, 200}} {
		c := newCrowd(1, tc.capacity, defaultWindow)
		c.change(func() { c.add(tc.senders, sender{workers: 256, cost: tc.cost}) })
		limit := required
		limit.held = max(limit.held, 5*tc.cost/tc.capacity)
		c.figures(max(settleTime, 20*c.fairTurn())).check(t, limit, fmt.Sprintf("%+v", tc))
		assert.LessOrEqual(t, c.mostExcess, burstBound(tc.capacity, tc.cost), "%+v", tc)
	}

	c := newCrowd(1, 1e9, defaultWindow)
	f := c.change(func() { c.add(10, sender{workers: 32}) })
	f.check(t, figures{used: 0.99, jain: 1}, "a capacity that nobody can reach")
}
