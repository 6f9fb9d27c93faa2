package control

import (
	"math"
	"math/rand/v2"
)

// Probability is a chance of sending in one round, in units of 2⁻⁶². Fixed
// point lets the server average probabilities without changing their sum.
type Probability uint64

const (
	// Least is the smallest probability that a client can hold.
	Least Probability = 1
	// One is certainty. The two spare bits above it keep sums and differences
	// of two probabilities from overflowing.
	One Probability = 1 << 62
)

// ProbabilityOf returns the probability in [Least, One] that is nearest to x.
// NaN gives Least.
func ProbabilityOf(x float64) Probability {
	switch {
	case x >= 1:
		return One
	case x > 0:
		return max(Probability(math.Round(x*float64(One))), Least)
	default:
		return Least
	}
}

// Float returns p as a fraction of One.
func (p Probability) Float() float64 { return float64(p) / float64(One) }

// Gap draws how many times a coin of bias p is tossed until it shows heads: at
// least 1, and at most math.MaxInt64. It replaces a toss in every round.
func (p Probability) Gap(rng *rand.Rand) uint64 {
	if p >= One {
		return 1
	}
	// Log1p keeps its precision where 1-p would round to 1.
	tails := rng.ExpFloat64() / -math.Log1p(-max(p, Least).Float())
	if tails >= math.MaxInt64 {
		return math.MaxInt64
	}
	return uint64(tails) + 1
}

// within returns p moved into [Least, ceiling].
func (p Probability) within(ceiling Probability) Probability {
	return min(max(p, Least), ceiling)
}
