package sim

import (
	"math/rand/v2"

	"github.com/sluice-p2p/sluice/internal/control"
)

// coinClients run Algorithm 1.
type coinClients struct {
	all []control.PaperClient
	rng *rand.Rand
}

func newCoinClients(most int, rng *rand.Rand) coinClients {
	return coinClients{all: make([]control.PaperClient, most), rng: rng}
}

func (c coinClients) start(client int, _ uint64, p float64) {
	c.all[client] = control.NewPaperClient(control.ProbabilityOf(p))
}

func (c coinClients) corrupt(client int, round uint64, p float64) { c.start(client, round, p) }

func (coinClients) lockstep(p float64) bool { return p == 1 }

func (c coinClients) clone(from, to int) { c.all[to] = c.all[from] }

func (c coinClients) probability(client int, _ uint64) float64 {
	return c.all[client].Probability().Float()
}

func (c coinClients) next(client int, round uint64) uint64 {
	return round + c.all[client].Gap(c.rng) - 1
}

func (c coinClients) send(client int, _ uint64, pings []ping) []ping {
	return append(pings, ping{client: client, p: c.all[client].Probability()})
}

func (c coinClients) hear(_ uint64, p *ping) { c.all[p.client].Apply(p.answer) }

// paperServer runs Algorithm 2.
type paperServer struct {
	law    *control.PaperServer
	rng    *rand.Rand
	played uint64 // the rounds that law has seen
}

func newPaperServer(c Config, rng *rand.Rand) (*paperServer, error) {
	law, err := control.NewPaperServer(c.paperParams(), control.MinWindow, rng)
	return &paperServer{law: law, rng: rng}, err
}

// shed does nothing: in the paper's model the server never learns of these.
func (*paperServer) shed(uint64, *ping, int) {}

func (s *paperServer) serve(round uint64, pings []ping) {
	s.law.Skip(round - s.played)
	s.played = round + 1
	for i := range pings {
		s.law.Offer(pings[i].p)
	}
	for slot, answer := range s.law.EndRound() {
		pings[slot].answer = answer
	}
}

func (s *paperServer) tune(window int, floor control.Probability) {
	s.law.SetWindow(window)
	s.law.SetFloor(floor)
}

func (s *paperServer) corrupt(round uint64) {
	s.played = round
	s.law.Scramble(s.rng)
}
