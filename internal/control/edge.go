package control

import (
	"math/rand/v2"
	"time"
)

const (
	// BlindWindow is how many messages a sender has in flight before it has feedback.
	BlindWindow = 256
	// roundTripGain lets the estimate of the round trip rise, when a path changes.
	roundTripGain = 64
)

// Edge is a sender's side of whichever law its server turns out to run.
type Edge struct {
	pacer Pacer
	paper *PaperPacer // nil unless the latest feedback was Paper's
	// eager means that the server keeps what it cannot start, so that a sender
	// that knows no share need not hold back.
	eager bool
	heard bool // since the latest silence
	// keptWaiting means that the latest feedback answered a message, which had been held.
	keptWaiting bool

	roundTrip, recheck time.Duration
}

// NewEdge returns an edge that has no feedback.
func NewEdge(now time.Duration, params PacerParams, eager bool) Edge {
	e := Edge{pacer: NewPacer(now, params)}
	e.SetEager(now, eager)
	return e
}

// SetEager says whether the server has a room.
func (e *Edge) SetEager(now time.Duration, eager bool) {
	if e.eager != eager {
		e.eager = eager
		e.forget(now)
	}
}

func (e *Edge) forget(now time.Duration) {
	e.heard, e.pacer.share, e.pacer.held, e.pacer.trustsOld = false, 0, false, e.eager
	if e.pacer.heardAt, e.pacer.pause = now, 0; e.eager {
		e.pacer.share = MaxCapacity
	}
}

// Delay returns the time until the next turn.
func (e *Edge) Delay(now time.Duration) time.Duration {
	if e.paper != nil {
		return e.paper.Delay(now)
	}
	if e.eager && e.heard && e.pacer.rested(now) {
		e.forget(now)
	}
	return e.pacer.Delay(now)
}

// Rate returns the turns a second, as far as feedback vouches for them.
func (e *Edge) Rate(now time.Duration) float64 {
	switch {
	case e.paper != nil:
		return e.paper.Rate()
	case !e.heard:
		return e.pacer.params.BlindRate
	case e.pacer.expired(now):
		return min(e.pacer.Rate(now), e.pacer.params.BlindRate)
	}
	return e.pacer.Rate(now)
}

// Informed reports whether there has been feedback since the latest silence.
func (e *Edge) Informed() bool { return e.heard }

// RoundTrip returns the least time in which feedback comes, or zero.
func (e *Edge) RoundTrip() time.Duration { return e.roundTrip }

// RecheckAt returns when a sender that waits should ask for its share.
func (e *Edge) RecheckAt() time.Duration {
	if e.recheck == 0 || e.pacer.answered != e.pacer.sent { // an answer will come anyway
		return Never
	}
	return e.pacer.heardAt + min(e.recheck, e.pacer.params.Silence)
}

// Send takes a turn. Call it when Delay is zero.
func (e *Edge) Send(now time.Duration) (t Turn) {
	if e.paper != nil {
		t.Probability, t.Shed = e.paper.Send(now), true
	} else {
		// A sender that comes back from the room before its turn is not light after all.
		p := &e.pacer
		p.held = p.held || e.keptWaiting && p.share*inSeconds(now-p.sentAt) < p.cost.or(1)
		t, e.keptWaiting = p.Send(now), false
	}
	t.At, t.RoundTrip = now, e.roundTrip
	inFlight := e.Rate(now) * inSeconds(roundTrips*e.roundTrip)
	switch t.HeldWindow = Burst + inFlight; {
	case !e.eager:
		t.Window = t.HeldWindow + e.Rate(now)
	case !e.heard:
		t.Window = BlindWindow
	default:
		t.Window = MaxCapacity
	}
	return t
}

// Abandon notes that a turn will have no answer. If its message never reached
// the server's room, the turn is given back.
func (e *Edge) Abandon(t *Turn, refund bool) {
	if e.pacer.answered = max(e.pacer.answered, min(t.Number, e.pacer.sent)); refund {
		e.pacer.credit += t.Cost
	}
}

// Answer is feedback with the turns that it answers.
type Answer struct {
	Feedback
	// Last is the latest of those turns, and Count their number, which may be zero.
	Last  Turn
	Count int
	// Assumed is their cost as the turns had it, and Charged as the server has it.
	Assumed, Charged float64
	// Query means that it answers a query, and no turn.
	Query bool
}

// Hear applies feedback. It calls newRand if the law needs coins.
func (e *Edge) Hear(now time.Duration, a *Answer, newRand func() *rand.Rand) {
	if a.Count == 0 {
		a.Last.Number = 0 // it is still unanswered
	}
	if a.Last.At > 0 && a.Last.At < now {
		if sample := now - a.Last.At; e.roundTrip == 0 || sample < e.roundTrip {
			e.roundTrip = sample
		} else {
			e.roundTrip += min(sample-e.roundTrip, e.roundTrip) / roundTripGain
		}
	}
	e.keptWaiting = a.Held && a.Count > 0
	// A light sender whose one message was held by a crowd keeps its burst.
	if a.Held = a.Held && (a.Last.Stale || a.Last.Backlogged || a.Last.Number < e.pacer.sent && a.Count > 0); a.Query {
		if a.Held = true; a.Share < 3*e.pacer.share {
			e.pacer.heardAt, e.pacer.pause = now, 0 // the place that was booked is better than this guess
			return
		}
	}
	e.heard, e.recheck = true, a.Recheck
	if a.Round > 0 {
		if e.paper == nil {
			e.paper = NewPaperPacer(now, a.Round, e.pacer.params.Silence, newRand())
		}
		e.paper.Hear(now, a.Probability, a.Round)
		return
	}
	if e.paper = nil; a.Charged > 0 {
		e.pacer.Settle(max(a.Count, 1), a.Assumed, a.Charged)
	}
	e.pacer.Hear(now, a.Last.Number, a.Feedback)
}
