package control

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// crowd plays senders against a Governor in continuous time, over links with a
// fixed delay. It is hundreds of times faster than real hosts, so tests can
// cover the whole range of sizes, delays and loads.
type crowd struct {
	now      time.Duration
	events   agenda
	rng      *rand.Rand
	capacity float64
	governor *Governor
	senders  []*sender

	since                      time.Duration // start of the measurement
	attempts, refused, policed int
	waiting, mostWaiting       int
	admitted                   float64 // cost
}

// sender is a client with either a number of workers, each of which sends one
// message after another, or messages that come at a given mean rate.
type sender struct {
	rtt          time.Duration
	workers      int
	rate         float64
	cost, weight float64
	stock        bool
	deaf         bool        // it ignores feedback
	lie          func(*Ping) // edits its pings

	id      uint64
	pacer   Pacer
	queue   []time.Duration // when each waiting message was made
	wakeups int
	stopped bool

	admitted  float64 // cost
	latencies []time.Duration
}

func realParams(capacity float64, window time.Duration) ShareParams {
	return ShareParams{Target: 0.99 * capacity, Ceiling: capacity, Step: window / 8, Window: window, MaxTurn: time.Minute}
}

var realPacer = PacerParams{Silence: time.Minute, Expiry: 5 * time.Second, BlindRate: 10}

func newCrowd(seed uint64, capacity float64, window time.Duration) *crowd {
	return &crowd{
		rng:      rand.New(rand.NewPCG(seed, 1)),
		capacity: capacity,
		governor: NewGovernor(realParams(capacity, window), 200*time.Millisecond, NewSketch(48<<10)),
	}
}

// add starts n senders like the given one. Those with no round trip draw one
// of 10 to 200 ms.
func (c *crowd) add(n int, like sender) []*sender {
	for range n {
		s := like
		s.id, s.pacer = c.rng.Uint64(), NewPacer(c.now, realPacer)
		if s.rtt == 0 {
			s.rtt = time.Duration(10+c.rng.IntN(191)) * time.Millisecond
		}
		if s.cost == 0 {
			s.cost = 1
		}
		if s.weight == 0 {
			s.weight = 1
		}
		c.senders = append(c.senders, &s)
		for range s.workers {
			c.enqueue(&s, c.now)
		}
		if s.rate > 0 {
			c.produce(&s)
		}
	}
	return c.senders[len(c.senders)-n:]
}

func (c *crowd) produce(s *sender) {
	c.after(fromSeconds(c.rng.ExpFloat64()/s.rate), func() {
		if !s.stopped {
			c.enqueue(s, c.now)
			c.produce(s)
		}
	})
}

func (c *crowd) enqueue(s *sender, made time.Duration) {
	s.queue = append(s.queue, made)
	c.drain(s)
}

func (c *crowd) drain(s *sender) {
	s.wakeups++
	for len(s.queue) > 0 && !s.stopped {
		if delay, wakeup := s.pacer.Delay(c.now), s.wakeups; delay > 0 && !s.stock && !s.deaf {
			c.after(delay, func() {
				if s.wakeups == wakeup {
					c.drain(s)
				}
			})
			return
		}
		made, turn := s.queue[0], s.pacer.Send(c.now)
		s.queue = s.queue[1:]
		c.after(s.rtt/2, func() { c.arrive(s, made, turn) })
	}
}

func (c *crowd) arrive(s *sender, made time.Duration, turn Turn) {
	r := Request{Sender: s.id, Cost: s.cost, Weight: s.weight, Stock: s.stock}
	if !s.stock {
		r.Ping = turn.Ping
	}
	if s.lie != nil {
		s.lie(&r.Ping)
	}
	v := c.governor.Admit(c.now, &r)
	c.count(s, v)

	feedback, back := Feedback{Share: v.Share, Refused: true, Pause: v.Wait}, s.rtt/2
	if v.Outcome == Admitted {
		feedback, back = Feedback{Share: v.Share}, back+v.Wait
	}
	c.after(back, func() {
		s.pacer.Settle(1, turn.Cost, s.cost)
		s.pacer.Hear(c.now, turn.Number, feedback)
		switch {
		case feedback.Refused && !s.stock && !s.deaf:
			c.enqueue(s, made)
		case s.workers > 0:
			c.enqueue(s, c.now)
		default:
			if made >= c.since && !feedback.Refused {
				s.latencies = append(s.latencies, c.now-made-s.rtt)
			}
			c.drain(s)
		}
	})
}

func (c *crowd) count(s *sender, v Verdict) {
	c.attempts++
	switch v.Outcome {
	case Policed:
		c.policed++
	case Refused:
		c.refused++
	case Admitted:
		c.admitted += s.cost
		s.admitted += s.cost
		if v.Wait > 0 {
			c.waiting++
			c.mostWaiting = max(c.mostWaiting, c.waiting)
			c.after(v.Wait, func() { c.waiting-- })
		}
	}
}

// measure forgets what was counted so far, and runs for d.
func (c *crowd) measure(d time.Duration) {
	c.since = c.now
	c.attempts, c.refused, c.policed, c.mostWaiting, c.admitted = 0, 0, 0, 0, 0
	for _, s := range c.senders {
		s.admitted, s.latencies = 0, nil
	}
	c.run(d)
}

func (c *crowd) used() float64 { return c.admitted / c.capacity / (c.now - c.since).Seconds() }

func (c *crowd) turnedAway() float64 { return float64(c.refused+c.policed) / float64(c.attempts) }

// rates returns the cost a second that each of the senders had admitted.
func (c *crowd) rates(senders []*sender) []float64 {
	rates := make([]float64, len(senders))
	for i, s := range senders {
		rates[i] = s.admitted / (c.now - c.since).Seconds()
	}
	return rates
}

// delay returns the 99th percentile of what the senders waited beyond their
// round trip.
func delay(senders []*sender) time.Duration {
	var all []time.Duration
	for _, s := range senders {
		all = append(all, s.latencies...)
	}
	return stats.Quantile(all, 0.99)
}

func stop(senders []*sender) {
	for _, s := range senders {
		s.stopped = true
	}
}

func (c *crowd) after(d time.Duration, do func()) {
	heap.Push(&c.events, event{at: c.now + d, order: c.events.added, do: do})
}

func (c *crowd) run(d time.Duration) {
	end := c.now + d
	for c.events.Len() > 0 && c.events.pending[0].at <= end {
		e := heap.Pop(&c.events).(event)
		c.now = e.at
		e.do()
	}
	c.now = end
}

type event struct {
	at    time.Duration
	order int
	do    func()
}

// agenda is a heap of events, earliest first.
type agenda struct {
	pending []event
	added   int
}

func (a *agenda) Len() int      { return len(a.pending) }
func (a *agenda) Swap(i, j int) { a.pending[i], a.pending[j] = a.pending[j], a.pending[i] }

func (a *agenda) Less(i, j int) bool {
	x, y := a.pending[i], a.pending[j]
	return x.at < y.at || x.at == y.at && x.order < y.order
}

func (a *agenda) Push(e any) {
	a.pending = append(a.pending, e.(event))
	a.added++
}

func (a *agenda) Pop() any {
	last := a.pending[len(a.pending)-1]
	a.pending = a.pending[:len(a.pending)-1]
	return last
}
