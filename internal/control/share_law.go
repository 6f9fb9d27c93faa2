package control

import (
	"math"
	"time"
)

const (
	// priorityPart is the part of the capacity that priority messages can claim
	// while others wait, so that a flood of them leaves something for the rest.
	priorityPart = 0.8
	// maxShareWindow bounds a Δ that options made absurd.
	maxShareWindow = time.Hour
	// maxRoundTrip is the longest that a sender's word is taken for.
	maxRoundTrip = 4 * time.Second
	// roundTrips is how many of them a correction takes at the least.
	roundTrips = 2
	// stalledPart is the part of a correction's time that a stalled message is
	// taken to have waited in its stream.
	stalledPart = 1.0 / 8
	// Messages come unevenly, so a server stays busy only with a short queue. A wait
	// behind an idle sender's credit is put down to chance, within these bounds.
	leastChance, mostChance = 20 * time.Millisecond, 500 * time.Millisecond
	// While plain peers wait in the room, whatever the others leave is theirs. So
	// only contestedPart of the demand is counted then: the share errs upward, and
	// the order of the room decides. A subnet always counts subnetPart of its own.
	contestedPart, subnetPart = 0.92, 0.9
	// subnetSketchSize is the bytes in which the turns of subnets are kept.
	subnetSketchSize = 4 << 10
	// Senders that wait for a turn ask for their share every minRecheck, or as
	// much less often as keeps them to maxQueries a second in all.
	minRecheck, maxQueries = 2 * time.Second, 50
)

// shareLaw runs the Share law beside a room.
//
// Share needs to know how much senders would send at the present share. A message
// that finds nothing of its sender's in the room shows that by itself. A sender
// that stays in the room wants all of its share, whatever it sends or says, and
// counts for just that. So no flood can move the share further than one more
// busy sender does.
type shareLaw struct {
	Share
	roundLength time.Duration
	reserved    float64 // see ShareParams
	tuning      Tuning

	share     float64 // of a sender of weight 1, as the latest message found it
	roundTrip float64 // seconds: the senders' mean
	window    float64 // seconds: Δ, or more if round trips are long

	contestedUntil time.Duration
	sentHome       uint64  // the sender of the latest message that was handed back
	spread         float64 // the part of a turn by which it comes back early
	subnets        *Sketch // the end of each one's turn, in seconds; nil until it is needed
}

func newShareLaw(round time.Duration, reserved float64, t Tuning) *shareLaw {
	l := &shareLaw{roundLength: round, reserved: reserved, tuning: t, share: t.Capacity}
	l.Share = *NewShare(l.retime())
	return l
}

func (*shareLaw) offer(time.Duration, *Message) ruling                        { return passed }
func (*shareLaw) withdraw(*Message)                                           {}
func (*shareLaw) release(time.Duration, func(*Message, ruling)) time.Duration { return Never }
func (*shareLaw) delay() time.Duration                                        { return 0 }

func (l *shareLaw) yield(now time.Duration, cost float64) { l.Yield(now, cost) }

func (l *shareLaw) charge(now time.Duration, cost, counted, weight float64) {
	most := Burst * instalment(l.tuning.Capacity)
	counted = lesser(counted, most)
	l.Surcharge(now, counted, weight)
	l.size.extend(lesser(cost, most)-counted, weight) // a turn is for messages of their true size
}

func (l *shareLaw) count(now time.Duration, d *demand) bool {
	var a Arrival // a literal would be built and then copied, which stalls the processor
	m := d.message
	a.Cost, a.Weight = lesser(d.cost, Burst*instalment(l.tuning.Capacity)), d.Weight
	n, prompt := 1.0, m != nil && (m.Trusted || d.first && m.behind < m.Cost/2 && !m.Stalled && (m.Paced || m.Waited == 0))
	if prompt {
		if a.Ping = m.Ping; m.Waited > 0 || m.Stalled {
			// A sender that is told "held" is about to lose its burst.
			n, a.Backlogged = l.demandOf(m), m.Backlogged || m.Paced && m.Waited > burstTime
		}
	} else {
		l.advance(now)
		a.Backlogged = true
		most := Burst * greater(a.Cost, l.Size()*d.Weight)
		n = lesser(l.shareOf(l.rate(now), d.Weight)*inSeconds(d.stayed), most) / a.Cost
		if m != nil && !m.Paced {
			l.contestedUntil = now + fromSeconds(2*l.horizon(m))
		}
	}
	if now < l.contestedUntil {
		n *= contestedPart
	}
	l.Observe(now, &a, n)
	return prompt
}

// demandOf returns how many messages a sender's only one stands for, after it has waited.
// Its sender is told to slow down by its excess, which is no fall in its demand. But
// it wants no more than its share of the time since its previous message.
func (l *shareLaw) demandOf(m *Message) float64 {
	share, wait := l.shareOf(l.share, m.Weight), l.waitOf(m)
	if !m.Backlogged && wait > 0 { // the share does not bind it yet, and it wanted all of that while it waited
		return within(lesser(1+wait*share/m.Cost, share/m.Rate), 0, Burst)
	}
	return within(lesser(1+l.excess(m, wait), share/m.Rate), 1, Burst)
}

// advise gives the sender its share, less what works off its own wait. Under long
// turns that puts its next message one turn after this one's start.
func (l *shareLaw) advise(now time.Duration, m *Message) {
	l.advance(now)
	l.share = l.rate(now)
	share := l.shareOf(l.share, m.Weight)
	switch wait := l.beyondChance(m, greater(inSeconds(m.Waited), m.behind/share)); {
	case m.Sender != m.Peer:
		share = l.divide(now, m, share)
	case m.Verdict == HandedBack:
		// Senders that are sent home together come back spread over a turn.
		if m.Sender != l.sentHome {
			l.sentHome, l.spread = m.Sender, math.Mod(l.spread+math.Phi, 1)
		}
		share = lesser(share/(1-l.spread+l.excess(m, wait)), l.tuning.Capacity)
	case wait > 0 || m.Stalled:
		share /= 1 + l.excess(m, wait)
	}
	m.Feedback.Held = m.Stalled || m.Waited > burstTime
	m.Feedback.Share = share
	if l.sizeOf(m) > share*inSeconds(minRecheck) {
		m.Feedback.Recheck = max(minRecheck, fromSeconds(l.tuning.Capacity/l.share/maxQueries))
	}
	if m.RoundTrip > 0 && m.Verdict == Admitted {
		l.followRoundTrip(m.RoundTrip)
	}
}

// divide returns a peer's part of its subnet's share. It is the law once more,
// within the subnet: each message books its peer's next place in the subnet's turn.
func (l *shareLaw) divide(now time.Duration, m *Message, share float64) float64 {
	if l.subnets == nil {
		l.subnets = NewSketch(subnetSketchSize)
	}
	until, own := l.subnets.entry(m.Sender), m.Cost/share
	booked := within(*until-inSeconds(now), 0, inSeconds(l.params.MaxTurn))
	turn := grow(own, booked, l.window)
	excess := l.waitOf(m) / greater(turn, l.window)
	if m.Verdict == Admitted {
		*until = greater(inSeconds(now)+booked+subnetPart*own*(1+lesser(excess, Burst)), 0)
	}
	return lesser(m.Cost/turn, share) / (1 + excess)
}

func (l *shareLaw) shareOf(share, weight float64) float64 {
	return lesser(share*weight, l.tuning.Capacity)
}

// sizeOf returns the cost that a turn of m's sender is for. One small message does not
// show that its others are.
func (l *shareLaw) sizeOf(m *Message) float64 { return greater(m.Cost, l.usualSize(m)) }

func (l *shareLaw) usualSize(m *Message) float64 { return l.Size() * lesser(m.Weight, 1) }

// waitOf returns the seconds that m has waited beyond what chance explains.
func (l *shareLaw) waitOf(m *Message) float64 {
	return l.beyondChance(m, inSeconds(m.Waited))
}

// beyondChance returns a wait less the seconds that m may wait by chance at a busy server.
func (l *shareLaw) beyondChance(m *Message, wait float64) float64 {
	chance := within(idleCredit*l.usualSize(m)/l.tuning.Capacity, inSeconds(leastChance), inSeconds(mostChance))
	return greater(wait-chance, 0)
}

// excess returns a wait as a part of the time in which m's sender is to work it off.
func (l *shareLaw) excess(m *Message, wait float64) (part float64) {
	if m.Stalled {
		part = stalledPart
	}
	if wait > 0 {
		part += wait / l.horizon(m)
	}
	return part
}

// horizon returns the seconds that m's sender takes to act on feedback.
func (l *shareLaw) horizon(m *Message) float64 {
	turn := lesser(l.sizeOf(m)/l.shareOf(l.share, m.Weight), inSeconds(l.params.MaxTurn))
	return max(turn, l.window, roundTrips*inSeconds(min(m.RoundTrip, maxRoundTrip)))
}

// followRoundTrip keeps the loop stable on slow links, by lowering its gain.
func (l *shareLaw) followRoundTrip(sample time.Duration) {
	l.roundTrip += (inSeconds(min(sample, maxRoundTrip)) - l.roundTrip) / sizeMemory
	if wanted := greater(roundTrips*l.roundTrip, l.delta()); wanted > 1.25*l.window || wanted < l.window/1.25 {
		l.SetParams(l.retime())
	}
}

// delta returns Δ in seconds.
func (l *shareLaw) delta() float64 {
	return lesser(float64(l.tuning.Window)*inSeconds(l.roundLength), inSeconds(maxShareWindow))
}

func (l *shareLaw) retime() ShareParams {
	l.window = max(l.delta(), roundTrips*l.roundTrip)
	params := DefaultShareParams(l.tuning.Capacity, fromSeconds(l.window))
	params.Target, params.Reserved = params.Ceiling, l.reserved // the room takes what chance brings too soon
	return params
}

func (l *shareLaw) tune(t Tuning) {
	l.tuning = t
	l.SetParams(l.retime())
}

func (l *shareLaw) rates(now time.Duration) (load, share float64) {
	return l.Load(now), min(l.Rate(now), l.tuning.Capacity)
}

func (l *shareLaw) round() time.Duration {
	return max(l.roundLength, fromSeconds(float64(DefaultPaperParams().Slots)/l.tuning.Capacity))
}
