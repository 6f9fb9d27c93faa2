package control

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"
)

// crowd plays senders against a Governor in continuous time. It is hundreds of
// times faster than real hosts, so tests can cover the whole range of sizes,
// delays and loads.
type crowd struct {
	now      time.Duration
	events   agenda
	rng      *rand.Rand
	capacity float64
	window   time.Duration
	governor *Governor
	senders  []*sender

	serverSkew, senderSkew time.Duration // what their clocks are off by
	jitter                 time.Duration // the most that an answer comes late
	loss                   float64       // the chance that an answer is lost
	lateCosts              bool          // the server learns a cost after admitting it
	pooled                 bool          // handlers take messages in order, at the capacity

	tally
	waiting int
	// excess is the cost that has started beyond the capacity, in the worst
	// interval that ends at excessAt. mostExcess is its peak.
	excess, mostExcess float64
	excessAt           time.Duration
}

// sender is a client with either a number of workers, each of which sends one
// message after another, or messages that come at random at a mean rate.
type sender struct {
	rtt          time.Duration // default: drawn from 10 to 200 ms
	workers      int           // or anyWorkers
	rate         float64
	cost, weight float64     // default: 1
	spread       float64     // of the logarithm of the cost
	stock        bool        // it neither pings nor hears
	deaf         bool        // it ignores feedback
	lie          func(*Ping) // edits its pings

	id      uint64
	pacer   Pacer
	queue   []message
	wakeups int
	stopped bool
	senderTally
}

// anyWorkers draws from 1 to 32 workers for each sender.
const anyWorkers = -1

type message struct {
	made time.Duration
	cost float64
}

// windowFor returns the Δ of a real server that is told the network's size.
func windowFor(size float64) time.Duration { return time.Duration(DefaultWindow(size)) * ShareRound }

var defaultWindow = windowFor(1000)

func newCrowd(seed uint64, capacity float64, window time.Duration) *crowd {
	c := &crowd{rng: rand.New(rand.NewPCG(seed, 1)), capacity: capacity, window: window}
	c.restart(SketchSize)
	return c
}

// restart replaces the server with a new one.
func (c *crowd) restart(sketchSize int) {
	c.governor = NewGovernor(DefaultShareParams(c.capacity, c.window), MaxWait, NewSketch(sketchSize))
}

func (c *crowd) setCapacity(capacity float64) {
	c.capacity = capacity
	c.governor.SetParams(DefaultShareParams(capacity, c.window))
}

// add starts n senders like the given one.
func (c *crowd) add(n int, like sender) []*sender {
	added := make([]*sender, n)
	for i := range added {
		s := like
		s.id, s.pacer = c.rng.Uint64(), NewPacer(c.now+c.senderSkew, DefaultPacerParams())
		s.rtt = cmp.Or(s.rtt, time.Duration(10+c.rng.IntN(191))*time.Millisecond)
		s.cost, s.weight = cmp.Or(s.cost, 1), cmp.Or(s.weight, 1)
		if s.workers == anyWorkers {
			s.workers = 1 + c.rng.IntN(32)
		}
		for range s.workers {
			c.write(&s)
		}
		if s.rate > 0 {
			c.produce(&s)
		}
		added[i] = &s
	}
	c.senders = append(c.senders, added...)
	return added
}

func stop(senders []*sender) {
	for _, s := range senders {
		s.stopped = true
	}
}

func (c *crowd) produce(s *sender) {
	c.after(fromSeconds(c.rng.ExpFloat64()/s.rate), func() {
		if !s.stopped {
			c.write(s)
			c.produce(s)
		}
	})
}

// write makes a new message.
func (c *crowd) write(s *sender) {
	m := message{made: c.now, cost: s.cost}
	if s.spread > 0 {
		m.cost *= math.Exp(s.spread*c.rng.NormFloat64() - s.spread*s.spread/2)
	}
	s.written += m.cost
	s.queue = append(s.queue, m)
	c.drain(s)
}

// drain sends what the pacer allows, and sets a timer for the rest.
func (c *crowd) drain(s *sender) {
	s.wakeups++
	for len(s.queue) > 0 && !s.stopped {
		if delay, wakeup := s.pacer.Delay(c.now+c.senderSkew), s.wakeups; delay > 0 && s.obeys() {
			c.after(delay, func() {
				if s.wakeups == wakeup {
					c.drain(s)
				}
			})
			return
		}
		m, turn := s.queue[0], s.pacer.Send(c.now+c.senderSkew)
		s.queue = s.queue[1:]
		c.after(s.rtt/2, func() { c.arrive(s, m, turn) })
	}
}

func (s *sender) obeys() bool { return !s.stock && !s.deaf }

func (c *crowd) arrive(s *sender, m message, turn Turn) {
	r := Request{Sender: s.id, Cost: m.cost, Weight: s.weight, Stock: s.stock}
	if !s.stock {
		r.Ping = turn.Ping
	}
	if s.lie != nil {
		s.lie(&r.Ping)
	}
	if c.lateCosts {
		r.Cost = 1
	}
	v := c.governor.Admit(c.now+c.serverSkew, &r)
	s.count(v.Outcome, m.cost)

	if v.Outcome != Admitted {
		c.reply(s, m, turn, v.Cost, Feedback{Share: v.Share, Refused: true, Pause: v.Wait})
		return
	}
	c.hold(v.Wait, func() {
		answer := func() { c.reply(s, m, turn, m.cost, Feedback{Share: v.Share}) }
		if queued := c.start(&r, m.cost); c.pooled {
			c.after(queued, answer)
		} else {
			answer()
		}
	})
}

// hold keeps an admitted message in the waiting room.
func (c *crowd) hold(wait time.Duration, then func()) {
	if wait == 0 {
		then()
		return
	}
	c.waiting++
	c.mostWaiting = max(c.mostWaiting, c.waiting)
	c.after(wait, func() {
		c.waiting--
		then()
	})
}

// start hands a message to its handler, and returns how long it would queue
// there if the handler did no more than the capacity.
func (c *crowd) start(r *Request, cost float64) (queued time.Duration) {
	ahead := max(c.excess-c.capacity*(c.now-c.excessAt).Seconds(), 0)
	c.excess, c.excessAt, c.mostExcess = ahead+cost, c.now, max(c.mostExcess, ahead+cost)
	if cost > r.Cost {
		c.governor.Surcharge(c.now+c.serverSkew, r, cost-r.Cost)
	}
	return fromSeconds(ahead / c.capacity)
}

func (c *crowd) reply(s *sender, m message, turn Turn, charged float64, feedback Feedback) {
	back := s.rtt / 2
	if c.jitter > 0 {
		back += time.Duration(c.rng.Int64N(int64(c.jitter)))
	}
	c.after(back, func() {
		if c.loss == 0 || c.rng.Float64() >= c.loss {
			s.pacer.Settle(1, turn.Cost, charged)
			s.pacer.Hear(c.now+c.senderSkew, turn.Number, feedback)
		}
		c.finish(s, m, feedback.Refused)
	})
}

// finish ends a round trip. A sender that obeys tries a refused message again.
func (c *crowd) finish(s *sender, m message, refused bool) {
	switch {
	case refused && s.obeys():
		s.queue = append(s.queue, m)
	case s.workers > 0:
		c.write(s)
		return
	case !refused && m.made >= c.since:
		s.latencies = append(s.latencies, c.now-m.made-s.rtt)
	}
	c.drain(s)
}

func (c *crowd) after(d time.Duration, do func()) { c.events.add(c.now+d, do) }

func (c *crowd) run(d time.Duration) {
	end := c.now + d
	for e, ok := c.events.next(end); ok; e, ok = c.events.next(end) {
		c.now = e.at
		e.do()
	}
	c.now = end
}
