package control

import "time"

// Advance starts the messages that may start, refuses those that the room cannot
// keep, and returns when to call it again.
func (g *Governor) Advance(now time.Duration) (next time.Duration) {
	g.rate.advance(now)
	g.large.advance(now)
	next = min(g.classes[0].law.release(now, func(m *Message, r ruling) { g.follow(now, m, r) }), g.serve(now))
	g.arrived = nil
	for g.places > g.config.Places || g.bytes > g.config.Bytes {
		why := NoBytes
		if g.places > g.config.Places {
			why = NoPlace
		}
		if !g.PushOut(now, why) {
			break
		}
	}
	return next
}

// serve serves senders in order for as long as it can, and returns when it can go on.
func (g *Governor) serve(now time.Duration) (next time.Duration) {
	for {
		next = Never
		if g.stops(largeBefore) && !g.Idle() {
			next = now + g.large.delay(timerLead)
		}
		s := g.first(now)
		if s == nil {
			return next
		}
		var m *Message
		lead := timerLead
		if s.owed == 0 {
			if m = s.head(now); m == g.arrived {
				lead = m.lead()
			}
		}
		switch {
		case g.rate.room(lead) < 0:
			return min(next, now+max(g.rate.delay(timerLead), 1))
		case m == nil:
			g.collect(now, s)
		case g.seats.free(now, m.Priority):
			g.admit(now, m)
		default:
			return min(next, g.seats.freeAt(), g.seats.limiter.widensAt(now))
		}
	}
}

// first returns the sender whose turn it is, or nil.
func (g *Governor) first(now time.Duration) *flow {
	ordinary := g.classes[0].queue.first(now, g.stops, g.obstacleOf)
	if ordinary != nil && g.balance > 0 {
		return ordinary
	}
	if priority := g.classes[1].queue.first(now, g.stops, g.obstacleOf); priority != nil {
		return priority
	}
	return ordinary
}

func (g *Governor) stops(o obstacle) bool {
	return o == largeBefore && g.large.delay(timerLead) > 0 || o == noHandler && g.handlers >= g.config.MaxHandlers
}

// LacksHandler reports whether m needs a handler, and they are at their limit.
func (g *Governor) LacksHandler(m *Message) bool { return m.OwnStream && g.stops(noHandler) }

func (g *Governor) obstacleOf(m *Message) obstacle {
	switch {
	case g.LacksHandler(m):
		return noHandler
	case m.Cost > instalment(g.rate.rate) && g.stops(largeBefore):
		return largeBefore
	}
	return noObstacle
}

// admit starts a waiting message. Its sender owes whatever exceeds an instalment.
func (g *Governor) admit(now time.Duration, m *Message) {
	q := &g.classOf(&m.Origin).queue
	s, first := q.remove(m, true), lesser(m.Cost, instalment(g.rate.rate))
	if g.owe(s, m.Cost-first); s.owed > 0 {
		g.large.level += first + s.owed
		q.serveLarge(s, m.Cost)
	}
	q.serve(s, first)
	g.spend(now, &m.Origin, first)

	m.Waited = max(now-m.place.Since, 0)
	g.start(now, m, g.count(now, s, m, first))
	g.conclude(now, m)
	q.update(s)
}

// collect takes an instalment from a sender that owes cost.
func (g *Governor) collect(now time.Duration, s *flow) {
	q, cost := &g.classOf(&s.Origin).queue, lesser(s.owed, instalment(g.rate.rate))
	s.owed -= cost
	q.serve(s, cost)
	g.spend(now, &s.Origin, cost)
	g.count(now, s, nil, cost)
	q.update(s)
}

func (g *Governor) owe(s *flow, cost float64) {
	s.owed = lesser(s.owed+cost, maxDebtTime*g.rate.rate)
}

// spend takes cost from the rate, and from the other class.
func (g *Governor) spend(now time.Duration, o *Origin, cost float64) {
	g.rate.level += cost
	if g.classes[1].law == nil {
		return
	}
	// A class that is alone runs up no more than a burst's advantage or debt.
	if o.Priority {
		step := cost / priorityPart
		g.balance = min(g.balance+step, max(g.balance, step))
		g.classes[0].law.yield(now, cost)
	} else {
		step := cost / (1 - priorityPart)
		g.balance = max(g.balance-step, min(g.balance, -2*step))
		g.classes[1].law.yield(now, cost)
	}
}
