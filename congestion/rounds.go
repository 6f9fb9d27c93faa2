package congestion

import (
	"fmt"
	"math"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// loadRounds is how many rounds the reported load is a mean over.
const loadRounds = 16

// rounds runs the Paper law on a clock. It has no timer: the messages in a
// round sleep to its end, and whoever looks first ends it.
type rounds struct {
	law     *control.PaperServer
	params  control.PaperParams
	length  time.Duration
	endsAt  time.Duration
	entries []*roundEntry // by slot
	// gate keeps costs and priority messages, which the paper does not have,
	// within the capacity. It never stops σ messages of cost 1 a round.
	gate control.Gate

	// typical is the latest answer. Plain peers are offered with it, which
	// leaves the others' average as it is.
	typical control.Probability
	offered float64 // in this round
	load    float64 // offers a round
}

// roundEntry is a message's place in a round.
type roundEntry struct {
	cost     float64
	decided  chan struct{} // closed when the fields below are final
	admitted bool
	answer   control.Probability
}

func newRounds(params control.PaperParams, window int, capacity float64) (*rounds, error) {
	law, err := control.NewPaperServer(params, window, newRand())
	if err != nil {
		return nil, fmt.Errorf("congestion: %w", err)
	}
	r := &rounds{law: law, params: params, typical: params.Ceiling}
	r.tune(window, 0, capacity)
	return r, nil
}

func (r *rounds) tune(window int, floor control.Probability, capacity float64) {
	r.law.SetWindow(window)
	r.law.SetFloor(floor)
	if length := max(time.Duration(math.Ceil(float64(r.params.Slots)/capacity*1e9)), 1); length != r.length {
		r.length = length
		r.gate = control.NewGate(capacity, 3*length)
	}
}

// offer enters m into the present round.
func (r *rounds) offer(now time.Duration, m *message) {
	r.advance(now)
	r.offered++
	m.feedback.Round, m.startAt = r.length, now
	m.entry = &roundEntry{cost: m.cost, decided: make(chan struct{})}

	p := control.Probability(m.ping.Probability)
	if m.stock {
		p = r.typical
	} else if p == 0 || p > r.params.Ceiling { // a newcomer
		p = r.params.Ceiling
		m.entry.answer = p
	}
	slot, taken := 0, false
	if !m.busy {
		slot, taken = r.law.Offer(p)
	}
	switch {
	case !taken:
		close(m.entry.decided)
		return
	case slot == len(r.entries):
		r.entries = append(r.entries, m.entry)
	default:
		close(r.entries[slot].decided)
		r.entries[slot] = m.entry
	}
	m.startAt = r.endsAt
}

// collect copies the decision to m, once its entry is decided or its round over.
func (r *rounds) collect(now time.Duration, m *message) {
	r.advance(now)
	m.outcome = Refused
	if m.entry.admitted {
		m.outcome = Admitted
	}
	m.feedback.Refused, m.feedback.Probability = !m.entry.admitted, uint64(m.entry.answer)
	m.entry = nil
}

// advance ends the rounds that have passed.
func (r *rounds) advance(now time.Duration) {
	if now < r.endsAt {
		return
	}
	for slot, answer := range r.law.EndRound() {
		e := r.entries[slot]
		if answer != control.NoAnswer {
			e.answer, r.typical = answer, answer
		}
		_, e.admitted = r.gate.Admit(r.endsAt, e.cost)
		close(e.decided)
	}
	clear(r.entries)
	r.entries = r.entries[:0]

	empty := (now - r.endsAt) / r.length
	r.law.Skip(uint64(empty))
	r.endsAt += (empty + 1) * r.length
	r.load += (r.offered - r.load) / loadRounds
	r.load *= math.Pow(1-1.0/loadRounds, float64(empty))
	r.offered = 0
}

// rates returns the load and a typical sender's rate, in messages a second.
func (r *rounds) rates(now time.Duration) (load, share float64) {
	r.advance(now)
	return r.load / r.length.Seconds(), r.typical.Float() / r.length.Seconds()
}
