package control

import "time"

const (
	// A sender is policed once it is toleratedMessages and toleratedTime
	// seconds ahead of its share: room for its Burst, and for the network to
	// bunch its messages.
	toleratedMessages = Burst * 3 / 2
	toleratedTime     = 0.5
	// chanceMessages is how far ahead a light sender often gets by chance.
	// Beyond it, a sender is in a burst.
	chanceMessages = 2
	// leniency lets debts fall a little faster than the share, so that an
	// honest sender's do not add up.
	leniency = 1.02
)

// Outcome is what becomes of a message.
type Outcome uint8

// The outcomes.
const (
	Admitted Outcome = iota
	Refused          // no room
	Policed          // its sender is past its share
)

// Request is a message that asks to be admitted.
type Request struct {
	Ping
	// Sender is a keyed hash of the sender's identity.
	Sender uint64
	// Cost and Weight are within the limits of LimitCost and LimitWeight.
	Cost, Weight float64
	// Stock means that the sender sends no Ping and hears no Feedback.
	Stock bool
	// Trusted means that the sender is not to be policed.
	Trusted bool
	// Busy means that the handlers can take no more, whatever the gate says.
	Busy bool
	// Stalled is how long its stream stood still for the message before it, if
	// this one was already behind that.
	Stalled time.Duration
}

// Verdict answers a Request.
type Verdict struct {
	Outcome Outcome
	// Wait is the time until the message may start or, if it was not
	// admitted, the least time until another could be.
	Wait time.Duration
	// Share is the sender's, in cost a second.
	Share float64
	// Cost is the request's, plus the usual surcharge. It is what to tell the
	// sender of a message that was not admitted, whose true cost nobody learns.
	Cost float64
}

// Governor decides on messages under the Share law. Each goes to the sketch,
// the gate and the law, in that order: policed messages take no room that
// others want, and the law never sees them, so a flood cannot move the share.
type Governor struct {
	law    Share
	gate   Gate
	sketch *Sketch

	share float64 // of a sender of weight 1, as the latest message found it
	// slack is toleratedTime's worth of the share, as cost.
	slack float64
	// untracked stands in for the sketch's entry of a trusted sender.
	untracked float64
}

// NewGovernor returns an idle governor. It admits params.Ceiling a second.
func NewGovernor(params ShareParams, maxWait time.Duration, sketch *Sketch) *Governor {
	return &Governor{
		law:    *NewShare(params),
		gate:   NewGate(params.Ceiling, maxWait),
		sketch: sketch,
		share:  params.Ceiling,
	}
}

// SetParams changes the parameters of a running governor.
func (g *Governor) SetParams(params ShareParams) {
	g.law.SetParams(params)
	g.gate.SetRate(params.Ceiling)
}

// Admit decides on a message. It allocates nothing.
func (g *Governor) Admit(now time.Duration, r *Request) Verdict {
	g.advance(now)
	debt, entry := g.account(r)
	v := Verdict{Cost: r.Cost + g.gate.usualSurcharge()}

	// Debts are per unit of weight, like the share that pays them.
	perWeight := 1 / r.Weight
	size := greater(v.Cost*perWeight, g.law.Size())
	if over := debt - toleratedMessages*size - g.slack; over > 0 {
		g.law.advance(now)
		v.Share = g.shareOf(now, r.Weight)
		if _, ok := g.gate.admit(r.Cost, spareLane, r.Busy); !ok {
			v.Outcome, v.Wait = Policed, min(fromSeconds(over/g.share), g.law.params.MaxTurn)
		}
		return v
	}

	var arrival Arrival // a literal would be built and then copied, which stalls the processor
	arrival.Ping, arrival.Cost, arrival.Weight = r.Ping, r.Cost, r.Weight
	if g.gate.debt > 0 {
		arrival.Backlog, arrival.Congested = g.gate.backlog(r.Cost)
	}
	lane, ahead := g.laneOf(r, debt, size)
	if ahead {
		arrival.Ping = Ping{Backlogged: true}
	}
	wait, ok := g.gate.admit(r.Cost, lane, r.Busy)
	v.Wait = wait
	if ok {
		*entry += r.Cost * perWeight
		n := 1.0
		if r.Stalled > 0 {
			// A stream shows one message at a time, so the waiting room hides
			// what its sender has sent since: as much as the share allows.
			arrival.Ping, arrival.Congested = Ping{Backlogged: true}, true
			n = within(inSeconds(r.Stalled)*g.share*r.Weight/r.Cost, 1, Burst)
		}
		g.law.Observe(now, &arrival, n)
	} else {
		v.Outcome, arrival.Shed, arrival.Cost = Refused, true, v.Cost
		n := 1.0
		if r.Stock || ahead { // it will not wait for its turn, so count only what it is owed
			n = within(1-debt/size, 0, 1)
		}
		// Whatever moves the share is charged, which bounds how far one sender can.
		*entry += g.law.Observe(now, &arrival, n) * perWeight
	}
	v.Share = g.shareOf(now, r.Weight)
	return v
}

// laneOf places a sender by its debt, and reports whether it is further ahead of
// its share than a pacer gets. What such a sender says of itself does not count.
func (g *Governor) laneOf(r *Request, debt, size float64) (l lane, ahead bool) {
	l = lightLane
	if r.Backlogged {
		l = backloggedLane
	}
	if debt > chanceMessages*size+g.slack/4 {
		if debt > Burst*size+g.slack/2 {
			return aheadLane, true
		}
		l.limit = burstRoom
	}
	return l, false
}

// Surcharge adds cost to the admitted message r.
func (g *Governor) Surcharge(now time.Duration, r *Request, cost float64) {
	g.advance(now)
	_, entry := g.account(r)
	*entry += cost / r.Weight
	g.gate.surcharge(now, cost)
	g.law.Surcharge(now, cost, r.Weight)
}

// Yield gives up capacity for cost that was admitted elsewhere, with priority.
func (g *Governor) Yield(now time.Duration, cost float64) {
	g.advance(now)
	g.gate.Occupy(now, cost)
	g.law.Yield(now, cost)
}

// Share returns the share of a sender of weight 1, in cost a second.
func (g *Governor) Share(now time.Duration) float64 {
	return min(g.law.Rate(now), g.law.params.Ceiling)
}

// Load returns the recent load, in cost a second.
func (g *Governor) Load(now time.Duration) float64 { return g.law.Load(now) }

// advance brings the gate and the debts up to now.
func (g *Governor) advance(now time.Duration) {
	paid := leniency * g.share * g.gate.advance(now)
	switch slack := toleratedTime * g.share; {
	case slack > g.slack:
		g.slack = slack
	case slack < g.slack/2:
		// What was within the old share is forgiven, or it would be a long
		// debt under the new one. Small falls are left alone, since the share
		// always wavers and forgiveness would add up.
		paid += g.slack - slack
		g.slack = slack
	}
	g.sketch.pay(paid, g.law.Size())
}

func (g *Governor) account(r *Request) (debt float64, entry *float64) {
	if r.Trusted {
		return 0, &g.untracked
	}
	return g.sketch.account(r.Sender)
}

// shareOf returns the answer to a sender. The law has been advanced to now.
func (g *Governor) shareOf(now time.Duration, weight float64) float64 {
	g.share = g.law.rate(now)
	return lesser(g.share*weight, g.law.params.Ceiling)
}
