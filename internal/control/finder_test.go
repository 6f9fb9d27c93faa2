package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/joblength"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

const ms = time.Millisecond

// newPooled returns a crowd whose server has a pool, and no stated capacity.
func newPooled(seed uint64, workers int, mean time.Duration, l joblength.Distribution) *crowd {
	c := newCrowd(seed, 0, defaultWindow)
	c.pool = newPool(workers, mean, l)
	c.pool.rng = rand.New(rand.NewPCG(seed, 3))
	return c
}

// poolFigures are the part of the time that the workers were busy, the p99 of a
// job with its wait for a worker as a multiple of the unloaded one, and the part
// of attempts that was refused.
type poolFigures struct{ goodput, tail, refused float64 }

func (c *crowd) measurePool(d time.Duration) poolFigures {
	p := c.pool
	p.dispatch(c, 0)
	p.worked, p.latencies = 0, nil
	c.measure(d)
	p.dispatch(c, 0)
	return poolFigures{
		goodput: float64(p.worked) / float64(p.workers) / float64(d),
		tail:    float64(stats.Quantile(p.latencies, 0.99)) / (p.lengths.P99 * float64(p.mean)),
		refused: refused(c.senders),
	}
}

func TestServerFindsHiddenLimitsOfEveryShape(t *testing.T) {
	scale.Heavy(t)
	for _, l := range []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.LogNormal} {
		all, runs, misses := poolFigures{goodput: 1}, 0, 0
		for _, shape := range []struct {
			workers, senders int
			mean             time.Duration
		}{{16, 50, 20 * ms}, {4, 30, 5 * ms}, {8, 4, 20 * ms}, {10, 200, 20 * ms}, {100, 100, 100 * ms}, {2, 10, 20 * ms}, {32, 20, 200 * ms}, {4, 100, 100 * ms}} {
			for seed := range scale.Pick[uint64](1, 50) {
				c := newPooled(seed, shape.workers, shape.mean, l)
				c.add(shape.senders, sender{workers: 32})
				c.run(coldSeats * shape.mean / time.Duration(shape.workers)) // what a cold server lets in
				for _, phase := range []struct {
					name    string
					workers int
					mean    time.Duration
				}{
					{"start", shape.workers, shape.mean}, {"fewer", shape.workers / 2, shape.mean}, {"more", shape.workers, shape.mean},
					{"slower", shape.workers, 2 * shape.mean}, {"faster", shape.workers, shape.mean},
				} {
					c.pool.workers, c.pool.mean = phase.workers, phase.mean
					c.run(10 * time.Second)
					// A p99 needs a thousand jobs.
					f := c.measurePool(max(10*time.Second, 1000*phase.mean/time.Duration(phase.workers)))
					if runs++; f.goodput < 0.9 || f.tail > 2.001 || f.refused >= 0.01 {
						misses++
						t.Logf("%s %v, seed %d, %s: %+v", l.Name, shape, seed, phase.name, f)
					}
					all = poolFigures{min(all.goodput, f.goodput), max(all.tail, f.tail), max(all.refused, f.refused)}
				}
			}
		}
		t.Logf("%s: %d of %d miss; worst: %+v", l.Name, misses, runs, all)
		assert.LessOrEqual(t, misses, runs/50, l.Name) // none, in the quick sample
	}
}

// tailOf returns the p99 of the calls of a script, with the governor or without.
func tailOf(c *crowd, found bool, script func(*crowd)) (time.Duration, float64) {
	c.ungoverned = !found
	script(c)
	var all []time.Duration
	for _, s := range c.senders {
		for _, latency := range s.latencies {
			all = append(all, latency+s.rtt)
		}
	}
	return stats.Quantile(all, 0.99), refused(c.senders)
}

// slowdown asserts that a script meets no refusal, and returns its p99 over a plain host's.
func slowdown(t *testing.T, what string, build func() *crowd, script func(*crowd)) (ratio float64) {
	t.Helper()
	plain, _ := tailOf(build(), false, script)
	governed, turnedAway := tailOf(build(), true, script)
	assert.Zero(t, turnedAway, what)
	return float64(governed) / float64(plain)
}

// A very long job on one of a few workers makes a true queue for a while, whose
// tail a fair order can lengthen. So one workload in a hundred may be slowed.
func TestWorkloadsBelowCapacityAreLeftAlone(t *testing.T) {
	var ratios []float64
	for seed := range scale.Pick[uint64](60, 1000) {
		rng := rand.New(rand.NewPCG(seed, 5))
		l := []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.LogNormal, joblength.Bimodal}[rng.IntN(4)]
		workers, mean, busy := 1<<rng.IntN(8), time.Duration(2<<rng.IntN(9))*ms, 0.1+0.7*rng.Float64()
		like := sender{plain: rng.IntN(2) == 0, once: true}
		senders, rate := 1+rng.IntN(30), busy*float64(workers)/mean.Seconds()
		like.rate = rate / float64(senders)
		what := fmt.Sprintf("seed %d: %d workers, %s jobs of %v, %.0f%% busy, plain %t", seed, workers, l.Name, mean, 100*busy, like.plain)
		ratios = append(ratios, slowdown(t, what, func() *crowd { return newPooled(seed, workers, mean, l) }, func(c *crowd) {
			c.add(senders, like)
			c.measure(fromSeconds(5000 / rate))
		}))
	}
	slowed := slices.DeleteFunc(slices.Clone(ratios), func(r float64) bool { return r <= 1.1 })
	t.Logf("of %d workloads, these had a p99 of more than 1.1 times a plain host's: %.2f", len(ratios), slowed)
	assert.LessOrEqual(t, len(slowed), len(ratios)/100)
}

func TestChangesThatAreNoOverloadCostNothing(t *testing.T) {
	for name, change := range map[string]func(*crowd){
		"first burst": func(c *crowd) {
			c.pool.mean = 500 * ms
			burst := c.add(100, sender{workers: 8, plain: true})
			c.run(100 * ms)
			stop(burst)
		},
		"twice as slow":     func(c *crowd) { c.pool.mean *= 2 },
		"ten times as slow": func(c *crowd) { c.pool.mean *= 10 },
		"stall": func(c *crowd) {
			c.pool.workers = 0
			c.run(2 * time.Second)
			c.pool.workers = math.MaxInt
			c.pool.dispatch(c, 0)
		},
		"fast errors": func(c *crowd) {
			c.pool.mean /= 100
			c.run(5 * time.Second)
			c.pool.mean *= 100
		},
	} {
		for _, l := range []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.LogNormal} {
			for _, rate := range []float64{3, 10, 40} {
				for seed := range scale.Pick[uint64](2, 20) {
					what := fmt.Sprintf("%s, %s, %g a second, seed %d", name, l.Name, 10*rate, seed)
					ratio := slowdown(t, what, func() *crowd { return newPooled(seed, math.MaxInt, 30*ms, l) }, func(c *crowd) {
						c.add(10, sender{rate: rate})
						c.run(5 * time.Second)
						c.measure(0)
						change(c)
						c.run(10 * time.Second)
					})
					assert.LessOrEqual(t, ratio, 1.1, what)
				}
			}
		}
	}
}

func TestRiseIsNoQueueIfLaterJobsWereQuick(t *testing.T) {
	var c curve
	for jobs := 4; jobs < 32; jobs++ {
		c.add(jobs, 100, math.Log(float64(jobs)))
	}
	assert.True(t, c.queues(4))
	c.add(90, 100, math.Log(4))
	assert.False(t, c.queues(4))
}

func TestStatedCapacityIsACeiling(t *testing.T) {
	for _, l := range []joblength.Distribution{joblength.Fixed, joblength.Exponential} {
		c := newPooled(1, 5, 40*ms, l)
		c.setCapacity(100)
		c.add(12, sender{workers: anyWorkers})
		c.add(3, sender{rate: 1})
		for _, able := range []float64{125, 40, 125} {
			c.pool.mean, c.capacity = fromSeconds(5/able), min(able, 100)
			c.run(15 * time.Second)
			f := c.figures(30 * time.Second)
			t.Logf("%s, able to do %g: %v", l.Name, able, f)
			limit := figures{used: 0.95, jain: 0.995, lightDelay: fromSeconds(2.5 * l.P99 * 5 / able), held: 0.3 * max(l.P99, 2)}
			f.check(t, limit, fmt.Sprint(l.Name, able))
		}
	}
}

func TestOneQuickJobDoesNotOpenAColdServer(t *testing.T) {
	c := newPooled(1, 4, ms, joblength.Fixed)
	c.add(1, sender{workers: 1, rtt: 10 * ms})
	c.run(8 * ms)
	c.pool.mean = time.Minute
	c.add(100, sender{workers: 32})
	c.run(900 * ms)
	assert.Equal(t, 1+100*32-coldSeats, c.governor.Waiting())
}

func TestLimitIsLiftedSoonAfterOverload(t *testing.T) {
	for _, l := range []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.Bimodal} {
		c := newPooled(1, 8, 50*ms, l)
		c.add(8, sender{rate: 5})
		heavy := c.add(10, sender{workers: 32})
		c.run(20 * time.Second)
		assert.Less(t, c.governor.State(c.now).Capacity, MaxCapacity, l.Name)
		stop(heavy)
		c.run(8 * time.Second)
		assert.Equal(t, MaxCapacity, c.governor.State(c.now).Capacity, l.Name)
	}
}

func TestPriorityCountsAsWork(t *testing.T) {
	for _, urgent := range []float64{0, 30, 60, 150} {
		c := newPooled(1, 4, 40*ms, joblength.Fixed)
		c.add(10, sender{workers: 4})
		c.add(10, sender{rate: max(urgent/10, 0.01), priority: true})
		c.run(10 * time.Second)
		f := c.measurePool(20 * time.Second)
		assert.Greater(t, f.goodput, 0.9, "%g urgent", urgent)
		assert.InDelta(t, min(urgent, 80), 10*c.meanRate(c.senders[10:]), 8, "%g urgent", urgent)
	}
}
