package trial

import (
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

const (
	// leadIn is the time from the start of a trial to its workload's event.
	leadIn = 5 * time.Second

	// One client in lightEvery is light, and under a flood one in floodEvery floods.
	lightEvery, floodEvery = 4, 10
	// lightDemand and floodDemand are their rates, in equal shares of the capacity.
	lightDemand, floodDemand = 0.25, 20
	// One heavy client in earlyEvery is there before a flash crowd.
	earlyEvery = 20
)

// Plan describes a trial. It is all that a process needs to play its part.
type Plan struct {
	Setup
	Workload  Workload
	Contender string
}

// kind is how a client behaves.
type kind int

const (
	heavy   kind = iota // sends one request after another from each goroutine
	light               // sends at random times, well under its share
	flooder             // a plain client that sends far over its share, whatever it hears
)

// part is what one client does in a trial.
type part struct {
	kind       kind
	rtt        time.Duration
	start      time.Duration // from the start of the trial
	goroutines int           // of a heavy client
	rate       float64       // of the others, in requests a second
	seed       uint64
}

// cast returns the clients' parts, which do not depend on the contender.
func (p Plan) cast() []part {
	rng := rand.New(rand.NewPCG(p.Seed, 0))
	equalShare := p.Capacity / float64(p.Clients)
	parts := make([]part, p.Clients)
	for i := range parts {
		c := part{rtt: p.MinRTT + time.Duration(rng.Int64N(int64(p.MaxRTT-p.MinRTT)+1)), seed: rng.Uint64()}
		goroutines, start := 1+rng.IntN(p.Goroutines), time.Duration(rng.Int64N(int64(leadIn)))
		switch {
		case p.Workload.Flood && i%floodEvery == 2:
			c.kind, c.rate, c.start = flooder, floodDemand*equalShare, leadIn
		case i%lightEvery == lightEvery-1:
			c.kind, c.rate = light, lightDemand*equalShare
		case p.Workload.Sudden && i%earlyEvery != 0:
			c.goroutines, c.start = goroutines, leadIn
		default:
			c.goroutines, c.start = goroutines, start
		}
		parts[i] = c
	}
	return parts
}

// measureFrom and end are times from the start of the trial.
func (p Plan) measureFrom() time.Duration { return leadIn + p.Settle }
func (p Plan) end() time.Duration         { return p.measureFrom() + p.Measure }

// finalCapacity is the capacity after the event.
func (p Plan) finalCapacity() float64 { return p.Capacity / p.Workload.slowdown() }

// fairShare returns the max-min fair rate of a client that always wants more.
func (p Plan) fairShare(capacity float64) float64 {
	var hungry float64
	for _, c := range p.cast() {
		if c.kind == light {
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
	return contender.Facts{
		Capacity: p.Capacity, Workers: p.Workers, RefusalCost: refusalCost, HoldCost: holdCost,
		Clients: p.Clients, Share: p.fairShare(p.Capacity), Concurrency: p.Goroutines, Backoff: p.Backoff,
	}
}
