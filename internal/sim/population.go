package sim

import (
	"math"
	"slices"
)

// begin sets up the configured start.
func (w *world) begin() {
	c := &w.config
	switch c.Start {
	case Flood:
		w.join(0, c.Clients, c.Ceiling)
	case Starved:
		w.join(0, c.Clients, c.Least)
	case Skewed:
		loud := int(min(math.Ceil(c.restingLoad()/c.Ceiling), float64(c.Clients)))
		w.join(0, loud, c.Ceiling)
		w.join(0, c.Clients-loud, c.Least)
	case Even:
		w.join(0, c.Clients, min(c.restingLoad()/float64(c.Clients), c.Ceiling))
	case Arbitrary:
		w.census.resize(c.Clients)
		w.corrupt(0)
	}
}

func (w *world) apply(e Event) {
	switch e.Change {
	case Join:
		w.join(e.Round, e.Clients, w.config.Ceiling)
	case Leave:
		w.leave(e.Clients)
	case Corrupt:
		w.corrupt(e.Round)
	}
}

func (w *world) join(round uint64, count int, p float64) {
	first, together := w.census.clients(), w.clients.lockstep(p)
	w.census.resize(first + count)
	for client := first; client < first+count; client++ {
		if together && client > first {
			w.stands[first]++
			w.census.set(client, w.census.p[first])
			continue
		}
		w.stands[client] = 1
		w.clients.start(client, round, p)
		w.refresh(client, round)
	}
}

func (w *world) leave(count int) {
	left := w.census.clients() - count
	for client := range left {
		w.stands[client] = min(w.stands[client], int32(left-client))
	}
	for client := left; client < left+count; client++ {
		w.stands[client], w.calendar.due[client] = 0, never
	}
	w.replies = slices.DeleteFunc(w.replies, func(r reply) bool { return r.client >= left })
	w.census.resize(left)
}

// corrupt makes every variable random. One client gets the least probability,
// and the logarithm of each other's is uniform from there up to the ceiling.
func (w *world) corrupt(round uint64) {
	w.sizer.corrupt(round, w.rng)
	w.server.corrupt(round)
	p := w.config.Least
	for client := range w.census.clients() {
		w.stands[client] = 1
		w.clients.corrupt(client, round, p)
		w.refresh(client, round)
		p = w.config.Least * math.Pow(w.config.Ceiling/w.config.Least, w.rng.Float64())
	}
}
