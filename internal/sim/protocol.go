package sim

import (
	"math/rand/v2"

	"github.com/sluice-p2p/sluice/internal/control"
)

// ping is a message to the server, with room for the answer. Share uses turn and
// share; the laws that toss coins use p and answer.
type ping struct {
	client int

	p, answer control.Probability

	turn  control.Turn
	share float64
}

// clients is the sending side of a law, for clients numbered from zero. A round
// that is passed in is one that has yet to be played.
type clients interface {
	// start gives a client the probability p, and nothing wrong with it.
	start(client int, round uint64, p float64)
	// corrupt gives a client the probability p, and makes all else random.
	corrupt(client int, round uint64, p float64)
	// lockstep reports whether clients that start at p act alike, with one
	// ping a round, until they are answered.
	lockstep(p float64) bool
	clone(from, to int)

	// probability returns the client's p, in pings a round.
	probability(client int, round uint64) float64
	// next returns the first round, from the given one on, in which it may ping.
	next(client int, round uint64) uint64
	// send appends the client's pings in a round that next returned.
	send(client int, round uint64, pings []ping) []ping
	hear(round uint64, p *ping)
}

// server is the receiving side of a law.
type server interface {
	// shed tells it of a number of identical pings that found no slot.
	shed(round uint64, p *ping, count int)
	// serve fills in the answers to the pings that hold slots.
	serve(round uint64, pings []ping)
	tune(window int, floor control.Probability)
	corrupt(round uint64)
}

// newProtocol returns the two sides of the law, with room for the most clients.
// The server must be tuned before it is used.
func newProtocol(c Config, most int, census *census, rng *rand.Rand) (clients, server, error) {
	switch c.Law {
	case Share:
		return newPacedClients(c, most, rng), newShareServer(c, rng), nil
	case AIMD:
		return newAIMDClients(c, most, rng), stateless{}, nil
	case Oracle:
		return newCoinClients(most, rng), oracleServer{target: c.restingLoad(), ceiling: c.Ceiling, census: census}, nil
	default:
		server, err := newPaperServer(c, rng)
		return newCoinClients(most, rng), server, err
	}
}
