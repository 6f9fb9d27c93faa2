package control

import "time"

func (g *Governor) start(now time.Duration, m *Message, counted bool) {
	j := &m.Job
	m.Verdict, j.Origin, j.cost, j.counted, j.handler = Admitted, m.Origin, m.Cost, counted, m.OwnStream
	if j.handler {
		g.handlers++
	}
	if !m.Jobless {
		g.seats.start(now, &j.seat)
	}
}

// Charge raises the cost of an admitted message to cost, and returns by how much.
// What the rate has no room for, its sender owes.
func (g *Governor) Charge(now time.Duration, j *Job, cost float64) (excess float64) {
	if j.cost == 0 || cost <= j.cost {
		return 0
	}
	excess, j.cost = cost-j.cost, cost
	g.rate.advance(now)
	c, paid := g.classOf(&j.Origin), within(g.rate.room(burstTime), 0, excess)
	s := c.queue.flowOf(now, &j.Origin, idleCredit*lesser(cost, instalment(g.capacity)))
	if !s.Trusted {
		s.tag += paid / s.Weight
	}
	// Senders that owe nothing are not in the room, so only debts can outgrow it.
	if len(c.queue.senders) > 2*g.config.Places {
		paid = lesser(excess, maxDebtTime*g.rate.rate)
	} else {
		g.owe(s, excess-paid)
	}
	g.spend(now, &j.Origin, paid)
	if !j.counted {
		paid = 0
	}
	c.law.charge(now, excess, paid, j.Weight)
	c.queue.update(s)
	return excess
}

// Pause frees a running job's seat while it waits for its peer.
func (g *Governor) Pause(now time.Duration, j *Job) { g.seats.pause(now, &j.seat) }

// Resume undoes Pause. The job cannot wait, so it may pass the limit on seats.
func (g *Governor) Resume(now time.Duration, j *Job) { g.seats.resume(now, &j.seat) }

// Finish ends a running job.
func (g *Governor) Finish(now time.Duration, j *Job) {
	g.endHandler(j)
	if !g.seats.finish(now, &j.seat, j.cost) {
		return
	}
	_, share := g.classOf(&j.Origin).law.rates(now)
	g.seats.review(now, share*j.Weight < 0.9*g.capacity, g.rate.rate)
	if capacity := g.leastCapacity(); capacity > 1.01*g.capacity || capacity < g.capacity/1.01 ||
		capacity == g.rate.rate && capacity != g.capacity {
		g.retune()
	}
}

// Revoke ends a job that never reached its handler, and gives its turn to the next.
func (g *Governor) Revoke(j *Job) {
	g.endHandler(j)
	g.seats.vacate(&j.seat)
	g.rate.level = greater(g.rate.level-lesser(j.cost, instalment(g.rate.rate)), 0)
	*j = Job{}
}

func (g *Governor) endHandler(j *Job) {
	if j.handler {
		g.handlers, j.handler = g.handlers-1, false
	}
}

// Slow reports whether jobs take long enough for a queue of them to matter.
func (g *Governor) Slow() bool { return g.seats.slow() }
