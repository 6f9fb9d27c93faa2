package sim

import (
	"math/rand/v2"
	"slices"
)

// world is the state of a run. Whatever is kept by client has room from the
// start for the most that there will be.
type world struct {
	config  Config
	rng     *rand.Rand
	clients clients
	server  server

	// stands counts the clients that each one acts for: itself and those that
	// follow it in number and are in lockstep with it. It is zero for them.
	stands   []int32
	calendar calendar
	inbox    inbox
	replies  []reply // in order of arrival: at most σ for each round of delay
	sizer    sizer
	census   census

	touched []int  // the clients that sent or heard in this round
	outbox  []ping // of one client
}

// reply is an answer on its way.
type reply struct {
	ping
	round uint64 // at whose end it arrives
}

func newWorld(c Config, seed uint64) (*world, error) {
	_, most, err := headcount(c.Clients, c.Events)
	if err != nil {
		return nil, err
	}
	w := &world{
		config:   c,
		rng:      rand.New(rand.NewPCG(seed, seed^0x9e3779b97f4a7c15)),
		stands:   make([]int32, most),
		calendar: calendar{due: slices.Repeat([]uint64{never}, most)},
		census:   census{p: make([]float64, 0, most)},
	}
	if w.clients, w.server, err = newProtocol(c, most, &w.census, w.rng); err != nil {
		return nil, err
	}
	w.inbox = inbox{rng: w.rng, loss: c.Loss, server: w.server, slots: make([]ping, 0, c.Slots)}
	w.sizer = newSizer(c, most, w.server, w.rng)
	w.begin()
	return w, nil
}

// nextActive returns the first round in which a message may be sent or arrive.
func (w *world) nextActive() uint64 {
	if len(w.replies) > 0 {
		return min(w.replies[0].round, w.calendar.next())
	}
	return w.calendar.next()
}

// play plays a round, and returns a measure of the work that it took.
func (w *world) play(round uint64) int {
	w.touched = w.calendar.take(round, w.touched[:0])
	taken := w.send(round)
	w.sizer.observe(round, taken)
	w.server.serve(round, taken)
	w.answer(round, taken)
	for _, client := range w.touched {
		w.refresh(client, round+1)
	}
	return 1 + len(w.touched)
}

// send returns the pings of the clients that are due which got a slot.
func (w *world) send(round uint64) []ping {
	w.inbox.open(round)
	for _, client := range w.touched {
		w.outbox = w.clients.send(client, round, w.outbox[:0])
		for i := range w.outbox {
			w.inbox.offer(&w.outbox[i], int(w.stands[client]))
		}
	}
	taken := w.inbox.slots
	for i := range taken {
		taken[i].client = w.single(taken[i].client)
	}
	return taken
}

// single returns a client that acts for itself alone: the given one, or else
// the last of those that it stood for.
func (w *world) single(client int) int {
	if w.stands[client] == 1 {
		return client
	}
	w.stands[client]--
	last := client + int(w.stands[client])
	w.stands[last] = 1
	w.clients.clone(client, last)
	w.touched = append(w.touched, last)
	return last
}

// answer sends the round's answers off, and delivers those that arrive at its end.
func (w *world) answer(round uint64, taken []ping) {
	for i := range taken {
		switch {
		case w.inbox.lose(1) > 0:
		case w.config.Delay == 0:
			w.clients.hear(round+1, &taken[i])
		default:
			w.replies = append(w.replies, reply{taken[i], round + uint64(w.config.Delay)})
		}
	}
	for ; len(w.replies) > 0 && w.replies[0].round == round; w.replies = w.replies[1:] {
		w.clients.hear(round+1, &w.replies[0].ping)
		w.touched = append(w.touched, w.replies[0].client)
	}
}

// refresh brings the calendar and the census up to date with a client. The p of
// those it stands for changes only once they stand alone.
func (w *world) refresh(client int, round uint64) {
	w.calendar.book(client, w.clients.next(client, round))
	w.census.set(client, w.clients.probability(client, round))
}

func (w *world) sample() Sample {
	s := w.census.sample()
	s.Size, s.Window = w.sizer.tunedTo, w.sizer.window()
	return s
}
