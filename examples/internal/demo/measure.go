package demo

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// reading is a swarm's counters at one moment.
type reading struct {
	at                                  time.Time
	accepted, heldBack, delivered, lost uint64
	refused                             uint64        // by servers
	delay                               time.Duration // summed over the delivered
	queued                              int
	received                            []uint64 // by node
	bySource                            []uint64 // delivered
}

func (w *swarm) read() (r reading) {
	r.at, r.delay = time.Now(), time.Duration(w.delay.Load())*time.Microsecond
	for i, member := range w.members {
		s := member.Stats()
		r.accepted += s.Accepted
		r.heldBack += s.Refused
		r.lost += s.Lost
		r.refused += s.Server.Refused + s.Server.Policed
		r.queued += s.Queued
		r.received = append(r.received, s.Received)
		if i >= w.sinks {
			n := w.delivered[i].Load()
			r.bySource, r.delivered = append(r.bySource, n), r.delivered+n
		}
	}
	return r
}

// pending returns the accepted messages that are neither delivered nor lost.
func (r reading) pending() uint64 { return r.accepted - min(r.accepted, r.delivered+r.lost) }

// period is what happened between two readings. Rates are per second.
type period struct {
	offered, accepted, delivered, refused, lost float64
	delay                                       time.Duration // the mean, of the delivered
	loads                                       []float64     // the rate that reached each node
	shares                                      []float64     // the rate delivered for each source
}

func between(from, to *reading) period {
	rate := func(before, after uint64) float64 { return float64(after-before) / to.at.Sub(from.at).Seconds() }
	rates := func(before, after []uint64) (each []float64) {
		for i := range before {
			each = append(each, rate(before[i], after[i]))
		}
		return each
	}
	return period{
		offered:   rate(from.accepted+from.heldBack, to.accepted+to.heldBack),
		accepted:  rate(from.accepted, to.accepted),
		delivered: rate(from.delivered, to.delivered),
		refused:   rate(from.refused, to.refused),
		lost:      rate(from.lost, to.lost),
		delay:     (to.delay - from.delay) / time.Duration(max(to.delivered-from.delivered, 1)),
		loads:     rates(from.received, to.received),
		shares:    rates(from.bySource, to.bySource),
	}
}

// load returns the rate that reached the busiest node.
func (p *period) load() float64 { return slices.Max(p.loads) }

func (p *period) fairness() float64 { return stats.Jain(p.shares) }

// settled returns the second half of a run.
func settled(readings []reading) period {
	return between(&readings[(len(readings)-1)/2], &readings[len(readings)-1])
}
