package control

import "time"

const (
	// A message whose sender can as well wait at home is handed back after two
	// turns, within these bounds. A sender of version 1.0.0 waits 30 s for an answer.
	// A message whose deadline is within them keeps its place, which may be its only chance.
	leastHandBack, mostHandBack = 4 * time.Second, 25 * time.Second
	// longRoundTrip is the most that is allowed for a sender that has not measured its own.
	longRoundTrip = 250 * time.Millisecond
	// maxDebtTime is the most seconds of capacity that a sender can owe.
	maxDebtTime = 60
	// prioritySketchPart is the size of the main sketch, in priority sketches.
	prioritySketchPart = 6
)

// Governor decides which messages a server starts, and when. Call Advance after
// any other method that changes it, and again at the time that Advance returns.
type Governor struct {
	config  Config
	sizedAt time.Duration // when the estimate of N was last advanced
	// capacity is what the laws divide: the stated or the found one, whichever is less.
	capacity float64

	classes [2]class // ordinary, priority
	// balance is the service that priority has had beyond its part.
	balance float64

	rate  bucket
	large bucket // makes messages of more than an instalment start one by one
	seats finder

	places, bytes, handlers int
	arrived                 *Message // since the last Advance
	demand                  demand   // for calls of law.count, which would make a local one escape
}

// class is the ordinary or the priority messages.
type class struct {
	law   law // nil until it is needed
	queue fairQueue
}

func (g *Governor) classOf(o *Origin) *class {
	if !o.Priority {
		return &g.classes[0]
	}
	c := &g.classes[1]
	if c.law == nil {
		c.law = newShareLaw(g.config.priorityRound(), priorityPart, g.tuning(true))
		c.queue.debts = NewSketch(g.config.SketchSize / prioritySketchPart)
	}
	return c
}

// Idle reports whether Advance has nothing to do.
func (g *Governor) Idle() bool {
	return g.places == 0 && g.classes[0].queue.empty() && g.classes[1].queue.empty()
}

// Waiting returns the number of messages in the room.
func (g *Governor) Waiting() int { return g.places }

// Enter takes a message. If the room is empty and m can start, Enter admits it
// and allocates nothing. Otherwise m stays until it has a verdict.
func (g *Governor) Enter(now time.Duration, m *Message) {
	c := g.classOf(&m.Origin)
	m.Verdict, m.Greedy, m.Waited, m.behind, m.Feedback = Undecided, false, 0, 0, Feedback{}
	g.rate.advance(now)
	r := c.law.offer(now, m)
	if r == passed && g.Idle() && m.Cost <= instalment(g.rate.rate) && g.rate.room(m.lead()) >= 0 &&
		(!m.OwnStream || g.handlers < g.config.MaxHandlers) && g.seats.free(now, m.Priority) {
		c.queue.pass(&m.Origin, m.Cost, g.credit(m))
		g.spend(now, &m.Origin, m.Cost)
		g.demand = demand{Origin: &m.Origin, message: m, first: true, cost: m.Cost}
		g.start(now, m, c.law.count(now, &g.demand))
		c.law.advise(now, m)
		return
	}
	m.place = Place[Message]{Value: m, Since: now, Timeout: m.Timeout, MayGiveUp: m.Timeout > 0 || m.OwnStream && !m.Refusable}
	g.places, g.bytes, g.arrived = g.places+1, g.bytes+m.Bytes, m
	g.follow(now, m, r)
}

// follow does with m what its law has ruled.
func (g *Governor) follow(now time.Duration, m *Message, r ruling) {
	switch {
	case r == shed && m.Refusable:
		g.Leave(now, m, HandedBack)
	case r != kept:
		g.classOf(&m.Origin).queue.add(now, m, g.credit(m))
	}
}

// credit returns the cost by which m may go ahead of busy senders, if its own was idle.
func (g *Governor) credit(m *Message) float64 {
	size := lesser(m.Cost, instalment(g.capacity))
	switch {
	case m.Backlogged:
		return size
	case len(g.classOf(&m.Origin).queue.senders) > g.config.Places/4: // it may only have been forgotten
		return 0
	}
	return idleCredit * size
}

// lead returns how far ahead of the rate m may start on its arrival.
func (m *Message) lead() time.Duration {
	if m.Backlogged {
		return timerLead
	}
	return burstTime
}

// Timeout returns how long m may stay, given the room's own limit, and the
// verdict when that time is up.
func (g *Governor) Timeout(now time.Duration, m *Message, limit time.Duration) (time.Duration, Verdict) {
	verdict, law := TimedOut, g.classOf(&m.Origin).law
	if m.Refusable && (m.Timeout == 0 || m.Timeout > mostHandBack) {
		_, share := law.rates(now)
		back := min(max(leastHandBack, fromSeconds(2*m.Cost/m.Weight/share)), mostHandBack)
		if m.peer != nil && m.peer.Len() <= g.keptTurns() {
			back = mostHandBack
		}
		if back < limit {
			limit, verdict = back, HandedBack
		}
	}
	if limit != Never {
		limit += law.delay()
	}
	if m.Timeout > 0 {
		// The refusal is to reach the sender while it still listens.
		back := m.RoundTrip + m.RoundTrip/4
		if back == 0 {
			back = min(m.Timeout/16, longRoundTrip)
		}
		if left := max(m.Timeout-back, 0); left < limit {
			return left, Expired
		}
	}
	return limit, verdict
}

// keptTurns returns how many messages of a sender are no burst, and so wait however long
// their turns prove to be. Turns are less certain under a capacity that was found.
func (g *Governor) keptTurns() int {
	if g.seats.limited {
		return 4
	}
	return 2
}

// Leave takes a waiting message out of the room, with the given verdict.
func (g *Governor) Leave(now time.Duration, m *Message, v Verdict) {
	c := g.classOf(&m.Origin)
	m.Verdict, m.Feedback.Refused = v, true
	if m.peer == nil {
		c.law.withdraw(m)
		g.conclude(now, m)
		return
	}
	if v == Gone || v == TimedOut {
		g.GaveUp(now, m)
	}
	s := c.queue.remove(m, false)
	m.Greedy = v != HandedBack && v < Expired && (s.queued > 0 || s.owed > 0 || s.tag > c.queue.clock)
	if !s.counted && m.Paced && v < TimedOut { // it is demand for a place that would have lasted
		s.countedAt -= min(fromSeconds(float64(g.places)*m.Cost/g.capacity), time.Second)
	}
	g.count(now, s, nil, m.Cost)
	g.conclude(now, m)
	c.queue.update(s)
}

// GaveUp notes that the sender of a waiting message no longer waits for a reply.
func (g *Governor) GaveUp(now time.Duration, m *Message) {
	if m.peer != nil {
		m.peer.GaveUp(now, &m.place)
	}
}

// PushOut refuses the message that would be served last.
func (g *Governor) PushOut(now time.Duration, v Verdict) (ok bool) {
	m, debt := g.classes[0].queue.lastMessage(now)
	other, otherDebt := g.classes[1].queue.lastMessage(now)
	if m == nil || other != nil && otherDebt*(1-priorityPart) > debt*priorityPart {
		m = other
	}
	if m != nil {
		g.Leave(now, m, v)
	}
	return m != nil
}

// Advise fills in the Feedback of a message that has no verdict, or was never entered.
func (g *Governor) Advise(now time.Duration, m *Message) {
	if m.peer != nil {
		m.Waited, m.behind = now-m.place.Since, m.peer.queued-m.Cost
	}
	g.classOf(&m.Origin).law.advise(now, m)
}

func (g *Governor) conclude(now time.Duration, m *Message) {
	g.places, g.bytes, m.Waited = g.places-1, g.bytes-m.Bytes, max(now-m.place.Since, 0)
	g.classOf(&m.Origin).law.advise(now, m)
	if m.Decided != nil {
		m.Decided()
	}
}

// count shows the law a sender that is in the room.
func (g *Governor) count(now time.Duration, s *flow, admitted *Message, cost float64) bool {
	g.demand = demand{Origin: &s.Origin, message: admitted, first: !s.counted, cost: cost, stayed: max(now-s.countedAt, 0)}
	s.countedAt, s.counted = now, true
	return g.classOf(&s.Origin).law.count(now, &g.demand)
}
