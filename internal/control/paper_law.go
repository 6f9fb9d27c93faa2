package control

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// loadRounds is how many rounds the reported load is a mean over.
const loadRounds = 16

// paperLaw runs a PaperServer on a clock. Each message is one ping, in the round
// in which it arrives. The σ that the round chooses go on when it ends.
type paperLaw struct {
	server *PaperServer
	params PaperParams
	length time.Duration // of a round
	endsAt time.Duration

	slots []*Message // nil where one has been withdrawn
	ruled []ruledMessage

	// typical is the latest answer. Plain peers are offered with it, which
	// leaves the others' average as it is.
	typical Probability
	offered float64 // in this round
	load    float64 // offers a round
}

type ruledMessage struct {
	*Message
	ruling
}

func newPaperLaw(params PaperParams, t Tuning, rng *rand.Rand) (*paperLaw, error) {
	server, err := NewPaperServer(params, t.Window, rng)
	if err != nil {
		return nil, err
	}
	l := &paperLaw{server: server, params: params, typical: params.Ceiling}
	l.tune(t)
	return l, nil
}

// The law counts pings alone. Costs and priority, which the paper does not have,
// are left to the room.
func (*paperLaw) count(time.Duration, *demand) bool       { return false }
func (*paperLaw) charge(_ time.Duration, _, _, _ float64) {}
func (*paperLaw) yield(time.Duration, float64)            {}

func (l *paperLaw) delay() time.Duration               { return 2 * l.length }
func (l *paperLaw) round() time.Duration               { return l.length }
func (l *paperLaw) advise(_ time.Duration, m *Message) { m.Feedback.Round = l.length }

func (l *paperLaw) tune(t Tuning) {
	l.server.SetWindow(t.Window)
	l.server.SetFloor(t.Floor)
	l.length = max(fromSeconds(float64(l.params.Slots)/t.Capacity), 1)
}

func (l *paperLaw) offer(now time.Duration, m *Message) ruling {
	l.advance(now)
	l.offered++
	p := m.Probability
	if !m.Paced {
		p = l.typical
	} else if p == 0 || p > l.params.Ceiling { // a newcomer
		p = l.params.Ceiling
		m.Feedback.Probability = p
	}
	switch slot, taken := l.server.Offer(p); {
	case !taken:
		return shed
	case slot == len(l.slots):
		l.slots = append(l.slots, m)
	default:
		l.rule(l.slots[slot], shed)
		l.slots[slot] = m
	}
	return kept
}

func (l *paperLaw) withdraw(m *Message) {
	if slot := slices.Index(l.slots, m); slot >= 0 {
		l.slots[slot] = nil
	}
	l.ruled = slices.DeleteFunc(l.ruled, func(r ruledMessage) bool { return r.Message == m })
}

func (l *paperLaw) rule(m *Message, r ruling) {
	if m != nil {
		l.ruled = append(l.ruled, ruledMessage{m, r})
	}
}

func (l *paperLaw) release(now time.Duration, rule func(*Message, ruling)) time.Duration {
	l.advance(now)
	for _, r := range l.ruled {
		rule(r.Message, r.ruling)
	}
	clear(l.ruled)
	if l.ruled = l.ruled[:0]; len(l.slots) == 0 {
		return Never
	}
	return l.endsAt
}

// advance ends the rounds that have passed.
func (l *paperLaw) advance(now time.Duration) {
	if now < l.endsAt {
		return
	}
	for slot, answer := range l.server.EndRound() {
		m := l.slots[slot]
		if answer != NoAnswer && m != nil {
			m.Feedback.Probability, l.typical = answer, answer
		}
		l.rule(m, passed)
	}
	clear(l.slots)
	l.slots = l.slots[:0]

	empty := (now - l.endsAt) / l.length
	l.server.Skip(uint64(empty))
	l.endsAt += (empty + 1) * l.length
	l.load += (l.offered - l.load) / loadRounds
	l.load *= math.Pow(1-1.0/loadRounds, float64(empty))
	l.offered = 0
}

func (l *paperLaw) rates(now time.Duration) (load, share float64) {
	l.advance(now)
	return l.load / l.length.Seconds(), l.typical.Float() / l.length.Seconds()
}
