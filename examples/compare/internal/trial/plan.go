package trial

import (
	"time"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

// leadIn is the time from the start of a trial to its workload's event.
const leadIn = 5 * time.Second

// Plan describes a trial. It is all that a process needs to play its part.
type Plan struct {
	Setup
	Workload  Workload
	Contender string
}

// measureFrom and end are times from the start of the trial.
func (p Plan) measureFrom() time.Duration { return leadIn + p.Settle }
func (p Plan) end() time.Duration         { return p.measureFrom() + p.Measure }

// measures reports whether a time from the start of the trial is in the measurement.
func (p Plan) measures(at time.Duration) bool { return at >= p.measureFrom() && at < p.end() }

// deadline returns the time after which a client gives a request up, or zero.
func (p Plan) deadline() time.Duration {
	switch {
	case p.Workload.Impatient:
		return p.Deadline
	case p.Workload.Bursts:
		return slot / 2
	}
	return 0
}

// finalCapacity is the capacity after the event.
func (p Plan) finalCapacity() float64 { return p.Capacity / p.Workload.slowdown() }

// fairShare returns the max-min fair rate of a client that always wants more.
func (p Plan) fairShare(capacity float64) float64 {
	var hungry float64
	for _, c := range p.cast() {
		if c.kind == light || c.kind == passer {
			capacity -= c.rate
		} else {
			hungry++
		}
	}
	return capacity / hungry
}

// costs returns the work of a refusal, and of holding a stream for a second.
func (p Plan) costs() (refusal, hold float64) {
	if p.Workload.Costly {
		return p.RefusalCost, p.HoldCost
	}
	return 0, 0
}

func (p Plan) facts() contender.Facts {
	refusalCost, holdCost := p.costs()
	concurrency := p.Goroutines
	if p.Workload.Bursts {
		concurrency = max(concurrency, p.burstOf(1)+1)
	}
	return contender.Facts{
		Capacity: p.Capacity, Workers: p.Workers, RefusalCost: refusalCost, HoldCost: holdCost,
		Clients: p.Clients, Share: p.fairShare(p.Capacity), Concurrency: concurrency,
		Backoff: p.Backoff, Once: p.Workload.Once,
	}
}
