package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Share runs on a clock, and a round is this much of it.
const roundLength = control.ShareRound

func timeOf(round uint64) time.Duration { return time.Duration(round) * roundLength }

func perSecond(perRound float64) float64 { return perRound / roundLength.Seconds() }

// pacedClients run the Pacer of a real client that always has a message to send.
// A ping belongs to the round in which its time falls, and a client's pings in
// one round are limited to σ.
type pacedClients struct {
	all    []control.Pacer
	params control.PacerParams
	rng    *rand.Rand
	slots  int
	floor  float64 // the p that the silence limit amounts to
}

func newPacedClients(c Config, most int, rng *rand.Rand) *pacedClients {
	params := control.DefaultPacerParams()
	params.Silence, params.BurstTime = timeOf(c.Silence), timeOf(4)
	// A real client slows down when it hears nothing. Here, as in the paper, a
	// flood goes on until the server has answered every client.
	params.BlindRate = perSecond(c.Ceiling)
	return &pacedClients{
		all: make([]control.Pacer, most), params: params, rng: rng, slots: c.Slots, floor: 1 / float64(c.Silence),
	}
}

// start leaves the client with its burst spent, at a random point of its turn.
func (c *pacedClients) start(client int, round uint64, p float64) {
	waited := (1 - c.rng.Float64()) / max(p, c.floor)
	sentAt := timeOf(round) - time.Duration(waited*float64(roundLength))
	c.all[client] = control.NewPacer(sentAt, c.params)
	c.all[client].Hear(sentAt, 0, control.Feedback{Share: perSecond(p), Refused: true})
}

func (c *pacedClients) corrupt(client int, round uint64, p float64) {
	c.all[client] = control.NewPacer(timeOf(round), c.params)
	c.all[client].Scramble(c.rng, timeOf(round), perSecond(p))
}

func (*pacedClients) lockstep(p float64) bool { return p == 1 }

func (c *pacedClients) clone(from, to int) { c.all[to] = c.all[from] }

func (c *pacedClients) probability(client int, round uint64) float64 {
	return min(max(c.all[client].Share(timeOf(round))*roundLength.Seconds(), c.floor), float64(c.slots))
}

func (c *pacedClients) next(client int, round uint64) uint64 {
	return round + uint64(c.all[client].Delay(timeOf(round))/roundLength)
}

func (c *pacedClients) send(client int, round uint64, pings []ping) []ping {
	pacer, now := &c.all[client], timeOf(round)
	for range c.slots {
		if now += pacer.Delay(now); now >= timeOf(round+1) {
			break
		}
		pings = append(pings, ping{client: client, turn: pacer.Send(now)})
	}
	return pings
}

func (c *pacedClients) hear(round uint64, p *ping) {
	pacer := &c.all[p.client]
	pacer.Settle(1, p.turn.Cost, 1)
	pacer.Hear(timeOf(round), p.turn.Number, control.Feedback{Share: p.share})
}

// shareServer runs the Share law, aimed at the middle of the band. The model's
// σ slots stand in for a real server's room.
type shareServer struct {
	law    *control.Share
	rng    *rand.Rand
	config Config
}

func newShareServer(c Config, rng *rand.Rand) *shareServer {
	s := &shareServer{rng: rng, config: c}
	s.law = control.NewShare(s.params(control.MinWindow))
	return s
}

func (s *shareServer) params(window int) control.ShareParams {
	params := control.DefaultShareParams(perSecond(float64(s.config.Slots)), timeOf(uint64(window)))
	params.Target, params.MaxTurn = perSecond(s.config.target()), timeOf(s.config.Silence)
	params.Step = max(params.Step, roundLength)
	return params
}

// shed hands the pings over in parts that count for about a round's load, since
// a real server meets them one by one, and acts on the first before the last.
func (s *shareServer) shed(round uint64, p *ping, count int) {
	arrival := control.Arrival{Ping: p.turn.Ping, Cost: 1, Weight: 1, Shed: true}
	for left, part := float64(count), 1.0; left > 0; {
		counted := s.law.Observe(timeOf(round), &arrival, part)
		left -= part
		if part *= s.config.target() / counted; !(part < left) {
			part = left
		}
		part = math.Ceil(max(part, 1))
	}
}

func (s *shareServer) serve(round uint64, pings []ping) {
	now, ceiling := timeOf(round), perSecond(float64(s.config.Slots))
	for i := range pings {
		s.law.Observe(now, &control.Arrival{Ping: pings[i].turn.Ping, Cost: 1, Weight: 1}, 1)
		pings[i].share = min(s.law.Rate(now), ceiling)
	}
}

// tune ignores the floor, as a real server does. The silence limit does its job.
func (s *shareServer) tune(window int, _ control.Probability) { s.law.SetParams(s.params(window)) }

func (s *shareServer) corrupt(round uint64) { s.law.Scramble(s.rng, timeOf(round)) }
