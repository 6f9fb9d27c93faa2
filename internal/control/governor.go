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
}

// Governor decides on messages under the Share law. Each goes to the sketch,
// the gate and the law, in that order: policed messages take no room that
// others want, and the law never sees them, so a flood cannot move the share.
type Governor struct {
	law    Share
	gate   Gate
	sketch *Sketch

	share  float64 // of a sender of weight 1, at paidAt
	paidAt time.Duration
	// untracked stands in for the debt of a trusted sender.
	untracked float32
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

// Admit decides on a message.
func (g *Governor) Admit(now time.Duration, r *Request) (v Verdict) {
	g.gate.advance(now)
	arrival := Arrival{Ping: r.Ping, Cost: r.Cost, Weight: r.Weight, Backlog: g.gate.backlog()}

	// Debts are per unit of weight, like the share that pays them.
	perWeight := 1 / r.Weight
	size := max(g.law.Size(), r.Cost*perWeight)
	debt := g.debt(now, r)
	owed := float64(*debt)
	if over := owed - toleratedMessages*size - toleratedTime*g.share; over > 0 {
		g.share = g.law.Rate(now)
		v.Share = g.shareOf(r.Weight)
		if _, ok := g.enter(r, spareLane); !ok {
			v.Outcome, v.Wait = Policed, fromSeconds(min(over/g.share, inSeconds(g.law.params.MaxTurn)))
		}
		return v
	}

	// The sketch stands in for a stock sender's report, and checks the others'.
	lane := lightLane
	if r.Backlogged || owed > Burst*size+timerSlack*g.share {
		lane = backloggedLane
	}
	var ok bool
	v.Wait, ok = g.enter(r, lane)
	n := 1.0
	if !ok {
		v.Outcome, arrival.Shed = Refused, true
		if r.Stock { // it will not wait for its turn, so count only what it is owed
			n = within(1-owed/size, 0, 1)
		}
	}
	counted := g.law.Observe(now, arrival, n)
	if ok {
		counted = r.Cost
	}
	// Whatever moves the share is charged, which bounds how far one sender can.
	*debt += float32(counted * perWeight)

	g.share = g.law.Rate(now)
	v.Share = g.shareOf(r.Weight)
	return v
}

func (g *Governor) enter(r *Request, l lane) (wait time.Duration, ok bool) {
	if r.Busy {
		return fromSeconds(r.Cost * g.gate.perCost), false
	}
	return g.gate.admit(r.Cost, l)
}

// Surcharge adds cost to the admitted message r.
func (g *Governor) Surcharge(now time.Duration, r *Request, cost float64) {
	*g.debt(now, r) += float32(cost / r.Weight)
	g.gate.surcharge(now, cost)
	g.law.Surcharge(now, cost, r.Weight)
}

// Yield gives up capacity for cost that was admitted elsewhere, with priority.
func (g *Governor) Yield(now time.Duration, cost float64) {
	g.gate.Occupy(now, cost)
	g.law.Yield(now, cost)
}

// Share returns the share of a sender of weight 1, in cost a second.
func (g *Governor) Share(now time.Duration) float64 {
	return min(g.law.Rate(now), g.law.params.Ceiling)
}

// Load returns the recent load, in cost a second.
func (g *Governor) Load(now time.Duration) float64 { return g.law.Load(now) }

func (g *Governor) shareOf(weight float64) float64 {
	return min(g.share*weight, g.law.params.Ceiling)
}

// debt brings the sketch up to now, and returns the sender's entry.
func (g *Governor) debt(now time.Duration, r *Request) *float32 {
	if now > g.paidAt {
		g.sketch.pay(leniency*g.share*inSeconds(now-g.paidAt), g.law.Size())
	}
	g.paidAt = now
	if r.Trusted {
		g.untracked = 0
		return &g.untracked
	}
	return g.sketch.debt(r.Sender)
}
