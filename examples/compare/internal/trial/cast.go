package trial

import (
	"math/rand/v2"
	"time"
)

const (
	// One client in lightEvery is light, and under a flood one in floodEvery floods.
	lightEvery, floodEvery = 4, 10
	// lightDemand and floodDemand are their rates, in equal shares of the capacity.
	lightDemand, floodDemand = 0.25, 20
	// One heavy client in earlyEvery is there before a flash crowd.
	earlyEvery = 20
	// passerDemand is the mean rate of a passer-by, in equal shares.
	passerDemand = 0.5
	// overload is the load of requests with a deadline, in capacities.
	overload = 3
	// Bursts are a slot apart, and their requests give up after half of one.
	slot = 10 * time.Second
)

// kind is how a client behaves.
type kind int

const (
	heavy    kind = iota // wants more than its share
	light                // sends at random times, well under its share
	flooder              // a plain client that sends far over its share, whatever it hears
	passer               // comes at random times for a few requests, and then forgets the server
	punctual             // sends at the start of each slot
)

// part is what one client does in a trial.
type part struct {
	kind    kind
	adopter bool // it is among those that have Sluice when half do
	rtt     time.Duration
	start   time.Duration // from the start of the trial
	seed    uint64

	rate       float64 // requests a second, if it sends at random times
	goroutines int     // if it sends one request after another
	batch      int     // the requests of one visit or one burst
}

// cast returns the clients' parts, which do not depend on the contender.
func (p Plan) cast() []part {
	rng := rand.New(rand.NewPCG(p.Seed, 0))
	equalShare, w := p.Capacity/float64(p.Clients), p.Workload
	parts := make([]part, p.Clients)
	for i := range parts {
		c := part{rtt: p.MinRTT + time.Duration(rng.Int64N(int64(p.MaxRTT-p.MinRTT)+1)), seed: rng.Uint64()}
		c.adopter = (i+i/lightEvery)%2 == 0 // half of each kind
		goroutines, start := 1+rng.IntN(p.Goroutines), time.Duration(rng.Int64N(int64(leadIn)))
		switch {
		case w.Bursts:
			c.kind, c.batch, c.start = punctual, p.burstOf(i+1)-p.burstOf(i), p.measureFrom()
		case w.Flood && i%floodEvery == 2:
			c.kind, c.rate, c.start = flooder, floodDemand*equalShare, leadIn
		case i%lightEvery == lightEvery-1:
			c.kind, c.rate = light, lightDemand*equalShare
		case w.Passers && i%lightEvery != 0:
			c.kind, c.rate, c.batch = passer, passerDemand*equalShare, goroutines
		case w.Impatient:
			c.rate, c.start = (overload*lightEvery-lightDemand)/(lightEvery-1)*equalShare, start
		case w.Sudden && i%earlyEvery != 0:
			c.goroutines, c.start = goroutines, leadIn
		default:
			c.goroutines, c.start = goroutines, start
		}
		parts[i] = c
	}
	return parts
}

// burstOf returns how many of a burst's requests come from the first n clients.
func (p Plan) burstOf(n int) int {
	return int(p.Capacity*p.Burst.Seconds()) * n / p.Clients
}
