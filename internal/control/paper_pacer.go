package control

import (
	"math/rand/v2"
	"time"
)

// PaperPacer runs a PaperClient on a clock. It counts rounds from its own last
// send, so it shares no clock with the server.
type PaperPacer struct {
	client  PaperClient
	rng     *rand.Rand
	round   time.Duration
	silence time.Duration

	sentAt time.Duration
	gap    time.Duration // from sentAt to the next send, at most silence
}

// NewPaperPacer returns a pacer with p = 1 that has just sent a message. It
// never holds a sender back for longer than silence.
func NewPaperPacer(now, round, silence time.Duration, rng *rand.Rand) *PaperPacer {
	p := &PaperPacer{client: NewPaperClient(One), rng: rng, round: round, silence: silence}
	p.Send(now)
	return p
}

// Delay returns how long the next message must wait: zero if it may go now.
func (p *PaperPacer) Delay(now time.Duration) time.Duration {
	p.sentAt = min(p.sentAt, now) // if the clock went back
	return max(p.gap-(now-p.sentAt), 0)
}

// Rate returns the expected messages a second.
func (p *PaperPacer) Rate() float64 {
	return max(p.client.Probability().Float()/inSeconds(p.round), 1/inSeconds(p.silence))
}

// Send takes a turn, and returns the probability to report.
func (p *PaperPacer) Send(now time.Duration) Probability {
	p.sentAt = now
	p.draw(0)
	return p.client.Probability()
}

// Hear takes the server's answer, and the length of its round.
func (p *PaperPacer) Hear(now time.Duration, answer Probability, round time.Duration) {
	p.round = round
	if answer == NoAnswer {
		return
	}
	p.client.Apply(answer)
	if p.Delay(now) > 0 { // the tosses so far stand; those to come use the new coin
		p.draw(uint64((now - p.sentAt) / round))
	}
}

// draw sets the gap, given the rounds of it that have passed.
func (p *PaperPacer) draw(passed uint64) {
	rounds := float64(passed) + float64(p.client.Gap(p.rng))
	p.gap = time.Duration(min(rounds*float64(p.round), float64(p.silence)))
}
