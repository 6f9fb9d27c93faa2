package control

import "time"

// idleCredit is how many messages a sender that was idle may send ahead of the busy ones.
const idleCredit = 4

// fewSenders is how many an empty queue keeps the memory for.
const fewSenders = 8

// obstacle is what keeps a sender's next message from starting, though others could.
type obstacle uint8

const (
	noObstacle  obstacle = iota
	largeBefore          // its cost is large, and another such has only just started
	noHandler            // it needs a handler, and they are at their limit
	obstacles
)

// fairQueue orders the messages of one class by start-time fair queueing.
//
// A sender's tag is the cost per weight that it has been served, and the least
// tag goes next. The clock is the tag of the latest service, so a tag less the
// clock is a debt. Only service moves a tag: a message that leaves unserved costs
// its sender nothing.
type fairQueue struct {
	clock float64
	// Large messages wait for one another by the same rule, on a clock of their own.
	largeClock float64
	debts      *Sketch // the tags of senders that have nothing here

	senders map[uint64]*flow
	peers   map[uint64]*peerLine
	next    [obstacles]heap[flow] // by tag, or largeTag
	last    heap[flow]            // of those with messages, by the tag that they will reach

	// A room that is all but empty, as feedback keeps it, reuses what the last sender left.
	spareFlow *flow
	spareLine *peerLine
	crowded   bool // it has held more than fewSenders since it was empty
}

// flow is a sender in the room. It exists while the sender has a message here, or owes cost.
type flow struct {
	Origin
	tag, largeTag float64
	queued        float64 // cost of its messages
	owed          float64 // cost of messages that have started, which it pays before the next

	countedAt time.Duration // when the law last heard of it
	counted   bool          // whether the law has, since it came

	// Its peers share its share by the same rule.
	clock      float64
	next, last heap[peerLine]

	inNext, inLast node[flow]
}

// peerLine holds one peer's messages.
type peerLine struct {
	Line[Message]
	flow           *flow
	tag, queued    float64
	inNext, inLast node[peerLine]
}

func (q *fairQueue) empty() bool { return len(q.senders) == 0 }

// tagOf returns the tag at which a sender comes back, given the one it left with.
func (q *fairQueue) tagOf(o *Origin, left, credit float64) float64 {
	if o.Trusted {
		left = 0
	}
	return greater(left, q.clock-credit/o.Weight)
}

// pass serves a message that has found the queue empty.
func (q *fairQueue) pass(o *Origin, cost, credit float64) {
	step := cost / o.Weight
	if !(q.clock < step*(1<<44)) { // a float64 would round away part of the message
		q.clock = 0
		q.debts.clear()
	}
	entry := q.debts.entry(o.Sender)
	tag := q.tagOf(o, *entry, credit)
	q.clock, *entry = greater(tag, q.clock), tag+step
}

// flowOf returns o's sender, which must be given to update after any change.
func (q *fairQueue) flowOf(now time.Duration, o *Origin, credit float64) *flow {
	s := q.senders[o.Sender]
	if s == nil {
		if q.senders == nil {
			q.senders, q.peers = make(map[uint64]*flow), make(map[uint64]*peerLine)
		}
		s = takeSpare(&q.spareFlow)
		*s = flow{tag: q.tagOf(o, q.debts.lookup(o.Sender), credit), countedAt: now, next: s.next, last: s.last}
		s.inNext.value, s.inLast.value = s, s
		q.senders[o.Sender] = s
		q.crowded = q.crowded || len(q.senders) > fewSenders
	}
	s.Origin = *o
	return s
}

func (q *fairQueue) add(now time.Duration, m *Message, credit float64) {
	s, p := q.flowOf(now, &m.Origin, credit), q.peers[m.Peer]
	if p == nil {
		p = takeSpare(&q.spareLine)
		*p = peerLine{flow: s, tag: s.clock}
		p.inNext.value, p.inLast.value = p, p
		q.peers[m.Peer] = p
		q.crowded = q.crowded || len(q.peers) > fewSenders
	}
	if m.peer = p; m.Continues {
		p.AddFirst(&m.place)
	} else {
		p.Add(&m.place)
	}
	q.move(m, m.Cost)
	q.update(s)
}

// remove takes m out, and returns its sender, which must be given to update.
func (q *fairQueue) remove(m *Message, served bool) *flow {
	p := m.peer
	if served {
		p.flow.clock, p.tag = p.tag, p.tag+m.Cost/m.Weight
	}
	p.Remove(&m.place)
	q.move(m, -m.Cost)
	m.peer, m.behind = nil, p.queued
	return p.flow
}

// move changes the cost that m's peer has here.
func (q *fairQueue) move(m *Message, cost float64) {
	p, s := m.peer, m.peer.flow
	p.queued, s.queued = p.queued+cost, s.queued+cost
	if p.Len() > 0 {
		s.next.set(&p.inNext, p.tag)
		s.last.setReversed(&p.inLast, p.tag+p.queued/m.Weight)
		return
	}
	p.inNext.remove()
	p.inLast.remove()
	delete(q.peers, m.Peer)
	q.spareLine = p
}

// serve notes that s has had its turn, and used it for the given cost.
func (q *fairQueue) serve(s *flow, cost float64) {
	if s.inNext.in != &q.next[noObstacle] { // it must not make up for that wait at once
		s.tag = greater(s.tag, q.clock)
	}
	if q.clock = greater(s.tag, q.clock); s.Trusted {
		s.tag = q.clock
		s.inNext.remove() // behind its equals
	} else {
		s.tag += cost / s.Weight
	}
}

// serveLarge notes that s starts a large message.
func (q *fairQueue) serveLarge(s *flow, cost float64) {
	q.largeClock = greater(s.largeTag, q.largeClock)
	s.largeTag = q.largeClock + cost/s.Weight
}

// update files s where it now belongs: in the heaps, or if it is done, in the table.
func (q *fairQueue) update(s *flow) {
	if s.peers() > 0 {
		q.last.setReversed(&s.inLast, s.tag+(s.owed+s.queued)/s.Weight)
	} else {
		s.queued = 0
		s.inLast.remove()
	}
	if s.peers() > 0 || s.owed > 0 {
		q.next[noObstacle].set(&s.inNext, s.tag)
		return
	}
	s.inNext.remove()
	*q.debts.entry(s.Sender) = s.tag
	delete(q.senders, s.Sender)
	if q.spareFlow = s; q.empty() {
		if q.largeClock = 0; q.crowded { // a crowd leaves no memory behind
			*q = fairQueue{clock: q.clock, debts: q.debts}
		}
	}
}

func takeSpare[T flow | peerLine](spare **T) (taken *T) {
	if taken, *spare = *spare, nil; taken == nil {
		taken = new(T)
	}
	return taken
}

// first returns the sender that is next among those that no obstacle stops, or nil.
func (q *fairQueue) first(now time.Duration, stops func(obstacle) bool, obstacleOf func(*Message) obstacle) *flow {
	for {
		var s *flow
		for o := range obstacles {
			if other := q.next[o].first(); other != nil && !stops(o) && (s == nil || other.tag < s.tag) {
				s = other
			}
		}
		if s == nil || s.owed > 0 {
			return s
		}
		o := obstacleOf(s.head(now))
		if o == noObstacle {
			return s
		}
		if s.largeTag = greater(s.largeTag, q.largeClock); o == largeBefore {
			q.next[o].set(&s.inNext, s.largeTag)
		} else {
			q.next[o].set(&s.inNext, s.tag)
		}
	}
}

// lastMessage returns the message that would be served last, or nil, and its
// sender's debt by then.
func (q *fairQueue) lastMessage(now time.Duration) (m *Message, debt float64) {
	s := q.last.first()
	if s == nil {
		return nil, 0
	}
	return s.last.first().Last(now), -s.inLast.rank - q.clock
}

// peers returns how many of its peers have messages here.
func (s *flow) peers() int { return len(s.next.nodes) }

// head returns its next message. It has one.
func (s *flow) head(now time.Duration) *Message { return s.next.first().Next(now) }
