package pace

import "github.com/sluice-p2p/sluice/internal/control"

// Hear applies an answer to turns up to last. It returns an error for the
// application if that is a refusal.
func (t *Table) Hear(to Destination, budget uint32, a *control.Answer, last *Turn) (refusal error) {
	now := t.lock()
	defer t.mu.Unlock()
	r := t.routeLocked(now, to)
	if r.share.budget != budget {
		t.rerouteLocked(now, r, budget)
	}
	s := r.share
	if s != last.share { // this share has yet to pay for them
		a.Last.Number, a.Assumed = 0, 0
	}
	s.edge.Hear(now, a, t.config.NewRand)
	if own := last.share; last.ownStream && a.Count > 0 {
		last.ownStream = false
		if own.streams.answered(); own != s {
			t.serveLocked(now, own)
		}
	}
	t.serveLocked(now, s)
	if !a.Refused {
		return nil
	}
	t.stats.Refused++
	// The edge ignores a refusal that a later answer has overtaken.
	return t.config.Overloaded(max(t.retryAfter(now, s), min(a.Pause, t.config.Pacer.Silence)))
}

// Fate is why a turn will have no answer.
type Fate uint8

// The fates.
const (
	Lost     Fate = iota // its message may have arrived
	Unsent               // it was not used
	NoStream             // a resource manager allowed no stream for it
)

// Abandon ends a turn that will have no answer. After NoStream it reports whether
// it is worth taking another.
func (t *Table) Abandon(turn *Turn, fate Fate) (again bool) {
	s := turn.share
	if s == nil {
		return false
	}
	now := t.lock()
	defer t.mu.Unlock()
	if s.edge.Abandon(&turn.Turn, fate != Lost); fate == Unsent {
		t.stats.Sent--
	}
	if turn.ownStream {
		again = fate == NoStream && s.streams.denied(now, turn.At)
		s.streams.unanswered--
	}
	turn.share, turn.ownStream = nil, false
	t.serveLocked(now, s)
	return again
}
