package control

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// tally and senderTally hold what has happened since measure was last called.
type tally struct {
	since       time.Duration
	mostWaiting int
}

type senderTally struct {
	written, admitted float64 // cost
	outcomes          [Gone + 1]int
	latencies         []time.Duration // beyond the round trip
}

func (s *senderTally) count(outcome Verdict, cost float64) {
	s.outcomes[outcome]++
	if outcome == Admitted {
		s.admitted += cost
	}
}

// measure forgets what was counted so far, and runs for d.
func (c *crowd) measure(d time.Duration) {
	c.tally = tally{since: c.now}
	for _, s := range c.senders {
		s.senderTally = senderTally{}
	}
	c.run(d)
}

// rates returns the cost a second that each of the senders had admitted.
func (c *crowd) rates(senders []*sender) []float64 {
	rates := make([]float64, len(senders))
	for i, s := range senders {
		rates[i] = s.admitted / (c.now - c.since).Seconds()
	}
	return rates
}

func (c *crowd) meanRate(senders []*sender) (mean float64) {
	for _, rate := range c.rates(senders) {
		mean += rate / float64(len(senders))
	}
	return mean
}

// used returns the part of the capacity that was used, or of the demand where
// that was less.
func (c *crowd) used() float64 {
	elapsed := (c.now - c.since).Seconds()
	var admitted, wanted float64
	for _, s := range c.active() {
		admitted += s.admitted
		if s.workers > 0 {
			wanted += s.demand() * elapsed
		} else {
			wanted += s.written
		}
	}
	return admitted / min(wanted, c.capacity*elapsed)
}

// refused returns the part of the senders' attempts that was not admitted.
func refused(senders []*sender) float64 {
	var admitted, all int
	for _, s := range senders {
		admitted += s.outcomes[Admitted]
		for _, n := range s.outcomes {
			all += n
		}
	}
	return float64(all-admitted) / float64(max(all, 1))
}

func (c *crowd) active() []*sender {
	return slices.DeleteFunc(slices.Clone(c.senders), func(s *sender) bool { return s.stopped })
}

// demand is the cost a second that the sender would send if nothing held it back.
func (s *sender) demand() float64 { return s.cost * (s.rate + float64(s.workers)/s.rtt.Seconds()) }

// fairShare returns the max-min fair share of a sender of weight 1, worked out
// from the demands. It is infinite if there is room for them all.
func (c *crowd) fairShare() float64 {
	senders := c.active()
	slices.SortFunc(senders, func(a, b *sender) int { return cmp.Compare(a.demand()/a.weight, b.demand()/b.weight) })
	left, weight := c.capacity, 0.0
	for _, s := range senders {
		weight += s.weight
	}
	for _, s := range senders {
		if s.demand()/s.weight >= left/weight {
			return left / weight
		}
		left, weight = left-s.demand(), weight-s.weight
	}
	return math.Inf(1)
}

// fairTurn returns the longest time between a sender's messages at the fair share.
func (c *crowd) fairTurn() (turn time.Duration) {
	share := c.fairShare()
	for _, s := range c.active() {
		turn = max(turn, fromSeconds(s.cost/s.weight/share))
	}
	return turn
}

// figures describe a settled crowd.
type figures struct {
	used       float64       // see crowd.used
	turnedAway float64       // the part of attempts that was refused
	jain       float64       // over senders that want more than their share, by weight
	lightDelay time.Duration // p99 beyond the round trip, of senders that want under half
	held       float64       // the most messages waiting at once, in seconds of capacity, or in turns if those are longer
}

// required are the figures that Sluice promises.
var required = figures{used: 0.9, turnedAway: 0.01, jain: 0.98, lightDelay: 200 * time.Millisecond, held: 0.2}

// settleTime is the time within which it promises them once a crowd's first burst has been
// handed back, unless five turns are longer. So are twelve windows, where N is far above the default.
const settleTime = 5 * time.Second

// change applies a change, waits for as long as Sluice may take to settle, and
// measures for as long again.
func (c *crowd) change(apply func()) figures {
	turn := c.fairTurn()
	apply()
	c.run(leastHandBack + max(settleTime, 5*turn, 5*c.fairTurn(), 12*c.window))
	return c.figures(max(settleTime, 3*c.fairTurn()))
}

// figures measures for d. Fairness and delay take 20 turns if that is longer,
// or they would mostly show the rounding of a few messages.
func (c *crowd) figures(d time.Duration) figures {
	c.measure(d)
	f := figures{used: c.used(), turnedAway: refused(c.senders), jain: 1}
	c.run(max(20*c.fairTurn()-d, 0))

	var backlogged []float64
	var delays []time.Duration
	share, cost := c.fairShare(), math.Inf(1)
	for _, s := range c.active() {
		cost = min(cost, s.cost)
		switch wants := s.demand() / s.weight / share; {
		case wants > 1.2:
			backlogged = append(backlogged, s.admitted/s.weight)
		case wants < 0.5:
			delays = append(delays, s.latencies...)
		}
	}
	if len(backlogged) > 0 {
		f.jain = stats.Jain(backlogged)
	}
	f.lightDelay, f.held = stats.Quantile(delays, 0.99), float64(c.mostWaiting)*cost/c.capacity
	f.held /= max(c.fairTurn().Seconds(), 1) // long turns bunch by chance
	return f
}

// check fails the test if any figure is worse than the limit's.
func (f figures) check(t *testing.T, limit figures, what string) {
	t.Helper()
	assert.True(t, worst(f, limit) == limit, "%s: %v", what, f)
}

func worst(a, b figures) figures {
	return figures{
		used: min(a.used, b.used), turnedAway: max(a.turnedAway, b.turnedAway), jain: min(a.jain, b.jain),
		lightDelay: max(a.lightDelay, b.lightDelay), held: max(a.held, b.held),
	}
}

func (f figures) String() string {
	return fmt.Sprintf("used %.1f%%, refused %.2f%%, Jain %.4f, light p99 +%v, held %.3f",
		100*f.used, 100*f.turnedAway, f.jain, f.lightDelay.Round(time.Millisecond), f.held)
}
