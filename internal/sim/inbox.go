package sim

import (
	"math"
	"math/rand/v2"

	"github.com/sluice-p2p/sluice/internal/control"
)

// exactLosses is the most expected losses that are drawn one by one.
const exactLosses = 100

// inbox is the network's part in a round: it loses some pings, and keeps a
// uniform sample of σ of the rest. It draws how many pings to pass over until
// the next that takes a slot (Li's Algorithm L), so a million cost little.
type inbox struct {
	rng    *rand.Rand
	loss   float64
	server server

	round   uint64
	slots   []ping  // its capacity is σ
	odds    float64 // the chance that a ping takes a slot, once all are full
	passing float64 // pings to shed before the next that does

	sent, shed uint64 // in all rounds
}

func (b *inbox) open(round uint64) { b.round, b.slots, b.odds = round, b.slots[:0], 1 }

// offer enters a number of identical pings.
func (b *inbox) offer(p *ping, count int) {
	b.sent += uint64(count)
	count -= b.lose(count)
	for ; count > 0 && len(b.slots) < cap(b.slots); count-- {
		if b.slots = append(b.slots, *p); len(b.slots) == cap(b.slots) {
			b.drawPassing()
		}
	}
	passed := 0
	for b.passing < float64(count) {
		passed, count = passed+int(b.passing), count-int(b.passing)-1
		if slot := &b.slots[b.rng.IntN(len(b.slots))]; *slot == *p {
			passed++
		} else {
			b.drop(slot, 1)
			*slot = *p
		}
		b.drawPassing()
	}
	b.passing -= float64(count)
	if passed += count; passed > 0 {
		b.drop(p, passed)
	}
}

func (b *inbox) drop(p *ping, count int) {
	b.shed += uint64(count)
	b.server.shed(b.round, p, count)
}

func (b *inbox) drawPassing() {
	b.odds *= math.Exp(-b.rng.ExpFloat64() / float64(len(b.slots)))
	b.passing = math.Floor(b.rng.ExpFloat64() / -math.Log1p(-b.odds))
}

// lose draws how many of a number of messages are lost. Where that is many, it
// uses the normal approximation.
func (b *inbox) lose(count int) (lost int) {
	if b.loss == 0 {
		return 0
	}
	if mean := b.loss * float64(count); mean > exactLosses {
		drawn := math.Round(mean + b.rng.NormFloat64()*math.Sqrt(mean*(1-b.loss)))
		return min(max(int(drawn), 0), count)
	}
	coin := control.ProbabilityOf(b.loss)
	for at := coin.Gap(b.rng); at <= uint64(count); at += coin.Gap(b.rng) {
		lost++
	}
	return lost
}
