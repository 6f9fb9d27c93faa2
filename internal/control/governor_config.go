package control

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// The range of capacities, in cost a second. MaxCapacity stands for no limit.
const (
	MinCapacity = 1e-3
	MaxCapacity = 1e12
)

// leastShareSize is the least N under the Share law. However small the network
// is, Δ has to outlast the round trips of senders that do not report them.
const leastShareSize = 512

// Config configures a [Governor].
type Config struct {
	// Capacity is the stated one, in cost a second, or zero.
	Capacity float64
	// Places and Bytes limit the room, and MaxHandlers the jobs of messages that are streams.
	Places, Bytes, MaxHandlers int
	SketchSize                 int // bytes

	// Paper chooses that law unless it is nil. It needs a Capacity and Rand.
	Paper *PaperParams
	Rand  *rand.Rand
	// Round is the unit of Δ under the Share law. Zero means ShareRound.
	Round time.Duration
	// Window fixes Δ, in rounds. Otherwise Size gives it: by the lemma if there
	// is a Confidence.
	Window     int
	Confidence float64
	Size       SizeEstimator
}

// window returns Δ, in rounds.
func (c *Config) window(priority bool) int {
	switch size := c.Size.Size(); {
	case c.Paper != nil && priority, c.Paper == nil && c.Window == 0:
		return DefaultWindow(max(size, leastShareSize))
	case c.Window != 0:
		return c.Window
	case c.Confidence != 0:
		return c.Paper.LemmaWindow(size, c.Confidence)
	default:
		return DefaultWindow(size)
	}
}

// priorityRound returns the unit of Δ for priority messages, which are always under Share.
func (c *Config) priorityRound() time.Duration {
	if c.Paper != nil {
		return ShareRound
	}
	return cmp.Or(c.Round, ShareRound)
}

// NewGovernor returns a governor with an empty room.
func NewGovernor(config Config) (g *Governor, err error) {
	rate := cmp.Or(config.Capacity, MaxCapacity)
	g = &Governor{config: config, capacity: rate, rate: bucket{rate: rate}, large: bucket{rate: rate}, seats: newFinder()}
	ordinary := &g.classes[0]
	ordinary.queue.debts = NewSketch(config.SketchSize)
	if config.Paper != nil {
		ordinary.law, err = newPaperLaw(*config.Paper, g.tuning(false), config.Rand)
	} else {
		ordinary.law = newShareLaw(cmp.Or(config.Round, ShareRound), 1-priorityPart, g.tuning(false))
	}
	return g, err
}

// SetCapacity changes the stated capacity.
func (g *Governor) SetCapacity(now time.Duration, capacity float64) {
	for _, b := range []*bucket{&g.rate, &g.large} {
		b.advance(now)
		b.level, b.rate = b.level*min(capacity/b.rate, 1), capacity
	}
	for i := range g.classes {
		q := &g.classes[i].queue
		for _, s := range q.senders {
			g.owe(s, 0)
		}
	}
	g.retune()
}

// SetSize replaces the source of N.
func (g *Governor) SetSize(size SizeEstimator) {
	g.config.Size = size
	g.retune()
}

// Estimates reports whether N comes from the senders that Observe is shown.
func (g *Governor) Estimates() bool {
	_, given := g.config.Size.(GivenSize)
	return !given
}

// Observe shows the estimator of N a sender.
func (g *Governor) Observe(now time.Duration, d Distance) {
	size, round := g.config.Size, g.classes[0].law.round()
	before, passed := size.Size(), max(now-g.sizedAt, 0)/round
	g.sizedAt += passed * round
	size.Advance(uint64(passed))
	if size.Observe(d); size.Size() != before {
		g.retune()
	}
}

// State is a snapshot of a [Governor]. Its rates are in cost a second, and are
// those of ordinary messages.
type State struct{ Capacity, Load, Share, Size float64 }

// State returns a snapshot.
func (g *Governor) State(now time.Duration) State {
	load, share := g.classes[0].law.rates(now)
	return State{Capacity: g.capacity, Load: load, Share: share, Size: g.config.Size.Size()}
}

func (g *Governor) leastCapacity() float64 {
	return within(g.seats.capacity(g.places), MinCapacity, g.rate.rate)
}

func (g *Governor) tuning(priority bool) Tuning {
	return Tuning{Capacity: g.capacity, Window: g.config.window(priority), Floor: g.config.Size.Floor()}
}

// retune brings the laws up to date with the capacity and N.
func (g *Governor) retune() {
	g.capacity = g.leastCapacity()
	for i, c := range g.classes {
		if c.law != nil {
			c.law.tune(g.tuning(i == 1))
		}
	}
}
