package control

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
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
				c.run(settleTime)
				f := c.figures(20 * time.Second)
				t.Logf("%s: %v", what, f)
				limit := required
				if spread > 0 { // nobody can book a place for a cost that is not known yet
					limit.turnedAway = 0.05
				}
				f.check(t, limit, what)
				for _, group := range groups {
					assert.InEpsilon(t, c.fairShare(), c.meanRate(group), 0.1, what)
				}
				assert.Less(t, fraction(c.senders, Policed), 0.001, what)
			}
		}
	}
}

func TestYieldLeavesTheRestToShare(t *testing.T) {
	const capacity, interval = 1000, 10 * time.Millisecond
	for _, senders := range []int{5, 500} {
		for _, taken := range []float64{0.3, 0.8} {
			c := newCrowd(1, capacity, defaultWindow)
			c.add(senders, sender{workers: 64})
			var yield func()
			yield = func() {
				c.governor.Yield(c.now, taken*capacity*interval.Seconds())
				c.after(interval, yield)
			}
			c.run(settleTime)
			f := c.change(func() {
				yield()
				c.capacity *= 1 - taken
			})
			limit := required
			limit.held /= 1 - taken
			f.check(t, limit, fmt.Sprintf("%d senders, %g taken", senders, taken))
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
