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
	config   Config
	governor *Governor
	wakeAt   time.Duration // of the governor
	senders  []*sender

	serverSkew, senderSkew time.Duration // what their clocks are off by
	jitter                 time.Duration // the most that an answer comes late
	loss                   float64       // the chance that an answer is lost
	ungoverned             bool          // the server has no governor
	lateCosts              bool          // the server learns a cost after admitting it
	pool                   *pool         // what the handlers wait for, if anything

	tally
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
	plain        bool        // it neither pings nor hears
	deaf         bool        // it ignores feedback
	lie          func(*Ping) // edits its pings
	once         bool        // it does not send a refused message again
	priority     bool
	subnet       uint64

	id      uint64
	edge    Edge
	asking  bool
	queue   []message
	wakeAt  time.Duration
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
	c.config = Config{
		Capacity: capacity, Places: DefaultPlaces, Bytes: math.MaxInt, MaxHandlers: math.MaxInt,
		SketchSize: SketchSize, Window: int(window / ShareRound), Size: GivenSize(1),
	}
	c.restart()
	return c
}

// restart replaces the server with a new one.
func (c *crowd) restart() {
	for more := c.governor != nil; more; {
		more = c.governor.PushOut(c.serverNow(), Gone)
	}
	c.governor, _ = NewGovernor(c.config) // only the Paper law can fail
}

func (c *crowd) setCapacity(capacity float64) {
	c.capacity = capacity
	c.governor.SetCapacity(c.serverNow(), capacity)
	c.advance()
}

// add starts n senders like the given one.
func (c *crowd) add(n int, like sender) []*sender {
	added := make([]*sender, n)
	for i := range added {
		s := like
		s.id, s.edge = c.rng.Uint64(), NewEdge(c.now+c.senderSkew, DefaultPacerParams(), true)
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
	for len(s.queue) > 0 && !s.stopped {
		if delay := s.edge.Delay(c.now + c.senderSkew); delay > 0 && s.obeys() {
			if at := s.edge.RecheckAt(); at != Never && !s.asking {
				if recheck := at - (c.now + c.senderSkew); recheck > 0 {
					delay = min(delay, recheck)
				} else {
					c.ask(s)
				}
			}
			if at := c.now + delay; at < s.wakeAt || s.wakeAt <= c.now {
				s.wakeAt = at
				c.after(delay, func() {
					if s.wakeAt == at {
						c.drain(s)
					}
				})
			}
			return
		}
		m, turn := s.queue[0], s.edge.Send(c.now+c.senderSkew)
		s.queue = s.queue[1:]
		c.after(s.rtt/2, func() { c.arrive(s, m, turn) })
	}
}

func (s *sender) obeys() bool   { return !s.plain && !s.deaf }
func (s *sender) retries() bool { return s.obeys() && !s.once }

func (s *sender) origin() Origin {
	return Origin{Sender: cmp.Or(s.subnet, s.id), Peer: s.id, Weight: s.weight, Priority: s.priority}
}

// ask queries the server for the share.
func (c *crowd) ask(s *sender) {
	s.asking = true
	c.after(s.rtt, func() {
		m := Message{Origin: s.origin(), Cost: s.cost}
		c.governor.Advise(c.serverNow(), &m)
		s.edge.Hear(c.now+c.senderSkew, &Answer{Feedback: m.Feedback, Query: true}, nil)
		s.asking = false
		c.drain(s)
	})
}

// finish ends a round trip. A sender that obeys tries a refused message again.
func (c *crowd) finish(s *sender, m message, refused bool) {
	switch {
	case refused && s.retries():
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
