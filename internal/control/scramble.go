package control

import (
	"math"
	"math/rand/v2"
	"time"
)

// A self-stabilizing protocol must recover from any state. The Scramble methods
// make such states: they give every variable a random value, and leave only the
// parameters alone.

// Scramble corrupts the server. It keeps Δ and the floor, which follow from N.
func (s *PaperServer) Scramble(rng *rand.Rand) {
	s.elapsed = rng.Uint64N(s.window + 1)
	s.count = wildCount(rng)
	s.pending = []correction{keep, raise, lower}[rng.IntN(3)]
}

// Scramble does nothing: a given N is a parameter.
func (GivenSize) Scramble(*rand.Rand) {}

// Scramble corrupts the estimator with a client that need not exist.
func (e *NearestSize) Scramble(rng *rand.Rand) { e.closeness = ^Distance(wildCount(rng)) }

// Scramble corrupts the table.
func (t *TableSize) Scramble(rng *rand.Rand) {
	t.top = rng.IntN(tableColumns)
	for i := range t.ages {
		t.ages[i] = rng.Uint64N(columnLifetime(i) + 1)
	}
}

// Scramble corrupts the server.
func (s *Share) Scramble(rng *rand.Rand, now time.Duration) {
	st := &s.step
	scrambleFloats(rng, &s.period, &s.lightest, &s.unbooked, &s.load, &s.yielded,
		&s.size.cost, &s.size.moment, &s.size.count, &s.size.mean,
		&st.drain, &st.release, &st.slope, &st.booked, &st.excused, &st.light, &st.yielded)
	st.start, st.pressure = now+wildDuration(rng), rng.IntN(2) == 0
}

// Scramble corrupts the pacer, and leaves it with the given share.
func (p *Pacer) Scramble(rng *rand.Rand, now time.Duration, share float64) {
	p.share = share
	scrambleFloats(rng, &p.credit, &p.cost.value, &p.cost.gain, &p.gap.value, &p.gap.gain)
	p.sentAt, p.heardAt, p.pause = now+wildDuration(rng), now+wildDuration(rng), wildDuration(rng)
	p.sent, p.answered = wildCount(rng), wildCount(rng)
}

// scrambleFloats draws magnitudes from 2⁻⁶² to 2⁶², and one time in eight a
// value that no variable should ever hold.
func scrambleFloats(rng *rand.Rand, variables ...*float64) {
	for _, v := range variables {
		*v = math.Exp2(124*rng.Float64() - 62)
		if rng.IntN(8) == 0 {
			*v *= []float64{0, -1, math.Inf(1), math.Inf(-1), math.NaN()}[rng.IntN(5)]
		}
	}
}

// wildCount draws a number whose length in bits is about uniform.
func wildCount(rng *rand.Rand) uint64 { return rng.Uint64() >> rng.IntN(64) }

// wildDuration draws up to 36 years, of either sign.
func wildDuration(rng *rand.Rand) time.Duration {
	return time.Duration(rng.Uint64()) >> (3 + rng.IntN(60))
}
