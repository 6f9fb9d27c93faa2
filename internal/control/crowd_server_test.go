package control

import (
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/internal/joblength"
)

// The server's side of a crowd.

func (c *crowd) serverNow() time.Duration { return c.now + c.serverSkew }

func (c *crowd) arrive(s *sender, sent message, turn Turn) {
	if c.ungoverned {
		c.pool.run(c, func() { c.after(s.rtt/2, func() { c.finish(s, sent, false) }) })
		return
	}
	m := &Message{Origin: s.origin(), Cost: sent.cost, OwnStream: true, Paced: !s.plain, Refusable: s.retries()}
	if m.Paced {
		m.Ping = turn.Ping
	}
	if s.lie != nil {
		s.lie(&m.Ping)
	}
	if c.lateCosts {
		m.Cost = 1
	}
	g := c.governor
	m.Decided = func() { c.after(0, func() { c.decided(g, s, m, sent, turn) }) }
	if g.Enter(c.serverNow(), m); m.Verdict == Admitted {
		m.Decided()
		return
	}
	c.advance()
	c.mostWaiting = max(c.mostWaiting, g.Waiting())
	if grace, verdict := g.Timeout(c.serverNow(), m, DefaultWait); m.Verdict == Undecided {
		c.after(NoticeTime, func() {
			if m.Verdict == Undecided && s.obeys() {
				g.Advise(c.serverNow(), m)
				c.answer(s, &Answer{Feedback: m.Feedback, Last: turn})
			}
		})
		c.after(grace, func() {
			if m.Verdict == Undecided {
				g.Leave(c.serverNow(), m, verdict)
				c.advance()
			}
		})
	}
}

// advance advances the governor, now and when it asks for that.
func (c *crowd) advance() {
	next := c.governor.Advance(c.serverNow())
	if at := next - c.serverSkew; next != Never && (at < c.wakeAt || c.wakeAt <= c.now) {
		c.wakeAt = at
		c.after(at-c.now, func() {
			if c.wakeAt == at {
				c.advance()
			}
		})
	}
}

func (c *crowd) decided(g *Governor, s *sender, m *Message, sent message, turn Turn) {
	s.count(m.Verdict, sent.cost)
	answer := Answer{Feedback: m.Feedback, Last: turn, Count: 1, Assumed: turn.Cost}
	if m.Verdict == Admitted {
		answer.Charged = sent.cost
		c.start(sent.cost)
		g.Charge(c.serverNow(), &m.Job, sent.cost)
	}
	c.answer(s, &answer)
	reply := func() {
		if m.Job.Running() {
			g.Finish(c.serverNow(), &m.Job)
			c.advance()
		}
		c.after(s.rtt/2, func() { c.finish(s, sent, m.Verdict != Admitted) })
	}
	if m.Verdict == Admitted && c.pool != nil {
		c.pool.run(c, reply)
	} else {
		reply()
	}
}

func (c *crowd) answer(s *sender, a *Answer) {
	back := s.rtt / 2
	if c.jitter > 0 {
		back += time.Duration(c.rng.Int64N(int64(c.jitter)))
	}
	c.after(back, func() {
		if s.obeys() && (c.loss == 0 || c.rng.Float64() >= c.loss) {
			s.edge.Hear(c.now+c.senderSkew, a, nil)
			c.drain(s)
		}
	})
}

// start notes how far the cost that has started is beyond the capacity.
func (c *crowd) start(cost float64) {
	ahead := max(c.excess-c.capacity*(c.now-c.excessAt).Seconds(), 0)
	c.excess, c.excessAt, c.mostExcess = ahead+cost, c.now, max(c.mostExcess, ahead+cost)
}

// pool is a hidden limit: jobs queue for a number of workers.
type pool struct {
	workers int
	mean    time.Duration
	lengths joblength.Distribution
	rng     *rand.Rand

	busy      int
	queue     []func()
	worked    time.Duration
	workedAt  time.Duration
	latencies []time.Duration
}

func newPool(workers int, mean time.Duration, l joblength.Distribution) *pool {
	return &pool{workers: workers, mean: mean, lengths: l, rng: rand.New(rand.NewPCG(3, 3))}
}

func (p *pool) run(c *crowd, done func()) {
	began, length := c.now, p.lengths.Draw(p.rng)
	p.queue = append(p.queue, func() {
		c.after(time.Duration(length*float64(p.mean)), func() {
			p.latencies = append(p.latencies, c.now-began)
			p.dispatch(c, -1)
			done()
		})
	})
	p.dispatch(c, 0)
}

func (p *pool) dispatch(c *crowd, change int) {
	p.worked, p.workedAt = p.worked+time.Duration(p.busy)*(c.now-p.workedAt), c.now
	for p.busy += change; p.busy < p.workers && len(p.queue) > 0; p.queue = p.queue[1:] {
		p.busy++
		p.queue[0]()
	}
}
