package sim

import (
	"math"
	"math/rand/v2"

	"github.com/sluice-p2p/sluice/internal/control"
)

// stateless is a server that only acknowledges the pings that it takes.
type stateless struct{}

func (stateless) shed(uint64, *ping, int)       {}
func (stateless) serve(uint64, []ping)          {}
func (stateless) tune(int, control.Probability) {}
func (stateless) corrupt(uint64)                {}

// oracleServer knows n, and answers every ping with the fair probability. No
// law that must tell each client something can converge faster.
type oracleServer struct {
	stateless
	target, ceiling float64
	census          *census
}

func (s oracleServer) serve(_ uint64, pings []ping) {
	fair := control.ProbabilityOf(min(s.target/float64(s.census.clients()), s.ceiling))
	for i := range pings {
		pings[i].answer = fair
	}
}

// aimdDecrease is DECbit's factor. With TCP's ½, some client of a crowd is
// always below half its share.
const aimdDecrease = 7.0 / 8

// aimdClients add a step to p for a ping that is acknowledged, and multiply it
// by aimdDecrease for one that is not. They need no timer for that, since each
// ping pays the decrease and its acknowledgement refunds it.
type aimdClients struct {
	coinClients
	step, ceiling float64
}

// newAIMDClients picks the step with which N clients rest in the middle of the
// band. Any fixed step would suit one size of crowd only.
func newAIMDClients(c Config, most int, rng *rand.Rand) aimdClients {
	shed, fair := shedPart(c.target(), c.Slots), c.target()/float64(c.NetworkSize)
	return aimdClients{
		coinClients: newCoinClients(most, rng),
		step:        (1 - aimdDecrease) * fair * shed / (1 - shed),
		ceiling:     c.Ceiling,
	}
}

func (aimdClients) lockstep(float64) bool { return false }

func (c aimdClients) send(client int, round uint64, pings []ping) []ping {
	c.start(client, round, c.probability(client, round)*aimdDecrease)
	return append(pings, ping{client: client})
}

func (c aimdClients) hear(round uint64, p *ping) {
	c.start(p.client, round, min(c.probability(p.client, round)/aimdDecrease+c.step, c.ceiling))
}

// shedPart returns the part of a Poisson load that finds no slot.
func shedPart(load float64, slots int) (part float64) {
	for pings := slots + 1; pings < 2*slots+50; pings++ {
		logFactorial, _ := math.Lgamma(float64(pings + 1))
		part += float64(pings-slots) * math.Exp(float64(pings)*math.Log(load)-load-logFactorial) / load
	}
	return part
}
