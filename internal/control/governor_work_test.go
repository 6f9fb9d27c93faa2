package control

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

func TestSharesFollowWeights(t *testing.T) {
	scale.Heavy(t)
	for _, capacity := range []float64{50, 2000} {
		for _, weights := range [][]float64{{1, 2, 4}, {0.1, 1, 10}, {100, 300}, {0.01, 0.02}} {
			c := newCrowd(1, capacity, defaultWindow)
			f := c.change(func() {
				for _, weight := range weights {
					c.add(5, sender{workers: 128, weight: weight})
				}
			})
			what := fmt.Sprintf("capacity %g, weights %v", capacity, weights)
			f.check(t, required, what)
			for i, rate := range c.rates(c.senders) {
				assert.InEpsilon(t, c.fairShare()*c.senders[i].weight, rate, 0.1, what)
			}
		}
	}
}

func TestSharesAreOfCost(t *testing.T) {
	scale.Heavy(t)
	const capacity = 10e6 // bytes a second
	for _, late := range []bool{false, true} {
		for _, spread := range []float64{0, 1} {
			for _, each := range []int{2, 50} {
				what := fmt.Sprintf("late %t, spread %g, %d senders of each size", late, spread, each)
				c := newCrowd(1, capacity, defaultWindow)
				c.lateCosts = late
				var groups [][]*sender
				for _, cost := range []float64{4e3, 16e3, 64e3} {
					groups = append(groups, c.add(each, sender{workers: 128, cost: cost, spread: spread}))
				}
				c.run(4 * settleTime)
				f := c.figures(20 * time.Second)
				t.Logf("%s: %v", what, f)
				limit := required
				limit.jain, limit.held = 0.97, 0.5 // a run has few of the largest messages, and up to 19,200 callers
				f.check(t, limit, what)
				for _, group := range groups {
					assert.InEpsilon(t, c.fairShare(), c.meanRate(group), 0.1, what)
				}
			}
		}
	}
}

func TestPriorityTakesItsPartOrWhatIsLeft(t *testing.T) {
	for _, plain := range []bool{false, true} {
		for _, tc := range []struct{ urgent, bulk, urgentGets, bulkGets float64 }{
			{300, 2000, 300, 700}, {2000, 2000, 800, 200}, {2000, 50, 950, 50},
		} {
			c := newCrowd(1, 1000, defaultWindow)
			urgent := c.add(10, sender{rate: tc.urgent / 10, priority: true, plain: plain})
			bulk := c.add(10, sender{rate: tc.bulk / 10, plain: plain})
			c.run(settleTime)
			c.measure(4 * settleTime)
			assert.InEpsilon(t, tc.urgentGets, 10*c.meanRate(urgent), 0.06, "%+v, plain %t", tc, plain)
			assert.InEpsilon(t, tc.bulkGets, 10*c.meanRate(bulk), 0.08, "%+v, plain %t", tc, plain)
		}
	}
}

func TestLargeCostDelaysItsSenderAlone(t *testing.T) {
	for _, late := range []bool{false, true} {
		for _, giants := range []int{1, 8} {
			c := newCrowd(1, 100, defaultWindow)
			c.lateCosts = late
			light := c.add(5, sender{rate: 3})
			large := c.add(giants, sender{workers: 1, cost: 1000, plain: true})
			c.measure(20 * time.Minute)
			what := fmt.Sprintf("%d giants, charged late %t", giants, late)
			assert.Zero(t, refused(light), what)
			for _, s := range light {
				assert.Less(t, stats.Quantile(s.latencies, 0.99), time.Second, what)
			}
			assert.InEpsilon(t, 85, float64(giants)*c.meanRate(large), 0.08, what)
		}
	}
}

func TestRaisedCapacityReachesWaitingSenders(t *testing.T) {
	for _, low := range []float64{1, MinCapacity} {
		for _, pause := range []time.Duration{2 * time.Second, 40 * time.Second} {
			c := newCrowd(1, 100, defaultWindow)
			c.add(20, sender{workers: 4})
			c.run(settleTime)
			c.setCapacity(low)
			c.run(pause)
			c.setCapacity(100)
			c.run(3 * time.Second)
			c.measure(2 * time.Second)
			assert.Greater(t, c.used(), 0.9, "%v at %g", pause, low)
		}
	}
}

func TestSlowLinksSettle(t *testing.T) {
	for _, capacity := range []float64{100, 2000} {
		for name, rtts := range map[string][]time.Duration{
			"all slow": {time.Second, 2 * time.Second},
			"mixed":    {time.Millisecond, 20 * time.Millisecond, 200 * time.Millisecond, time.Second, 2 * time.Second},
		} {
			c := newCrowd(1, capacity, defaultWindow)
			for _, rtt := range rtts {
				c.add(4, sender{rtt: rtt, workers: int(capacity / 2)})
			}
			c.run(30 * time.Second)
			f := c.figures(30 * time.Second)
			t.Logf("%s at %g: %v", name, capacity, f)
			f.check(t, figures{used: 0.97, turnedAway: 0.01, jain: 0.98, held: 0.5}, name)
		}
	}
}

func TestCapacityChangesWhileRunning(t *testing.T) {
	scale.Heavy(t)
	for _, senders := range []int{3, 300} {
		c := newCrowd(1, 1000, defaultWindow)
		c.change(func() { c.add(senders, sender{workers: 256}) })
		for _, capacity := range []float64{500, 2000, 50, 3000} {
			f := c.change(func() { c.setCapacity(capacity) })
			f.check(t, required, fmt.Sprintf("%d senders, capacity %g", senders, capacity))
		}
	}
}
