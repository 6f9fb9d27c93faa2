package control

import "time"

const (
	// A sender is policed once it is toleratedMessages and toleratedTime
	// seconds ahead of its share: room for its Burst, and for the network to
	// bunch its messages.
	toleratedMessages = Burst * 3 / 2
	toleratedTime     = 0.5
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
func (g *Governor) Admit(now time.Duration, r *Request) (v Verdict) {
	g.advance(now)
	v.Cost = r.Cost + g.gate.usualSurcharge()

	// Debts are per unit of weight, like the share that pays them.
	perWeight := 1 / r.Weight
	size := greater(v.Cost*perWeight, g.law.Size())
	debt, entry := g.account(r)
	if over := debt - toleratedMessages*size - g.slack; over > 0 {
		v.Share = g.shareOf(now, r.Weight)
		if _, ok := g.enter(r, spareLane); !ok {
			v.Outcome, v.Wait = Policed, min(fromSeconds(over/g.share), g.law.params.MaxTurn)
		}
		return v
	}

	arrival, lane := Arrival{Ping: r.Ping, Cost: r.Cost, Weight: r.Weight}, lightLane
	arrival.Backlog, arrival.Congested = g.gate.backlog(r.Cost)
	ahead := debt > Burst*size+g.slack/2 // further than a pacer gets, whatever it reports
	if r.Backlogged {
		lane = backloggedLane
	}
	switch {
	case ahead:
		arrival.Ping, lane = Ping{Backlogged: true}, aheadLane
	case debt > size+g.slack/4:
		lane.limit = burstRoom
	}
	var ok bool
	if v.Wait, ok = g.enter(r, lane); ok {
		g.law.Observe(now, &arrival, 1)
		*entry += r.Cost * perWeight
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

func (g *Governor) enter(r *Request, l lane) (wait time.Duration, ok bool) {
	if r.Busy {
		return fromSeconds(r.Cost * g.gate.perCost), false
	}
	return g.gate.admit(r.Cost, l)
}

func (g *Governor) shareOf(now time.Duration, weight float64) float64 {
	g.share = g.law.Rate(now)
	return lesser(g.share*weight, g.law.params.Ceiling)
}
