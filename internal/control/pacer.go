package control

import (
	"math"
	"time"
)

const (
	// costGain and gapGain average over the last 8 and 16 messages.
	costGain, gapGain = 1.0 / 8, 1.0 / 16
	// streakGain is the gain of the mean gap once it is a mean of three.
	streakGain = 1.0 / 3
	// shareFall tells a share that is being cut from one that wavers.
	shareFall = 0.95
)

// PacerParams configures a Pacer. Every field must be positive.
type PacerParams struct {
	// Silence is the longest that the pacer ever holds a sender back.
	Silence time.Duration
	// Expiry is how long feedback is trusted to exceed BlindRate.
	Expiry time.Duration
	// BlindRate is the most messages a second to send without current feedback.
	BlindRate float64
	// BurstTime is how much of its share a sender may send at once, if that is
	// more than Burst messages.
	BurstTime time.Duration
}

// Pacer is a sender's side of the Share law: a token bucket that fills at the
// share. A new share applies from the last send on, so the next message leaves
// exactly one turn after it, and arrives at the place that the server booked.
type Pacer struct {
	params PacerParams
	// trustsOld means that a share stays in force after Expiry.
	trustsOld bool
	held      bool // by the latest feedback

	share float64 // cost a second; zero before any feedback
	// credit is the cost in hand just after the last send. The next message
	// may go once it is back at zero.
	credit float64
	cost   runningMean // of a message, as the server charged it
	gap    runningMean // seconds between sends

	sentAt, heardAt time.Duration
	pause           time.Duration // from heardAt
	sent, answered  uint64        // the number of the latest message of each kind
}

// Turn is a Pacer's leave to send one message.
type Turn struct {
	Ping
	// Number identifies the message to Hear.
	Number uint64
	// Cost is what the message was assumed to cost; see Settle.
	Cost float64

	// An Edge adds the rest.
	At time.Duration
	// Shed means that the law may shed any message, so the sender had better wait
	// for the answer and send it again.
	Shed bool
	// Window is how many messages a stream may have in flight, and HeldWindow the
	// same while the server says that they wait.
	Window, HeldWindow float64
}

// NewPacer returns a pacer that has a full burst and no feedback.
func NewPacer(now time.Duration, params PacerParams) Pacer {
	return Pacer{params: params, credit: Burst - 1, sentAt: now, heardAt: now}
}

// Share returns the rate in force, in cost a second.
func (p *Pacer) Share(now time.Duration) float64 {
	blind := p.params.BlindRate * p.cost.or(1)
	if !(p.share > 0) || p.share > blind && !p.trustsOld && p.expired(now) {
		return blind
	}
	return p.share
}

// Rate returns the rate in force, in messages a second.
func (p *Pacer) Rate(now time.Duration) float64 {
	return max(p.Share(now)/p.cost.or(1), 1/inSeconds(p.params.Silence))
}

// rested reports whether the sender has left its turns unused for so long that
// its share is out of date.
func (p *Pacer) rested(now time.Duration) bool {
	idle := now - p.sentAt - p.params.Expiry
	return idle > 0 && p.expired(now) && p.credit+p.share*inSeconds(idle) >= p.cost.or(1)
}

func (p *Pacer) expired(now time.Duration) bool { return now-p.heardAt > p.params.Expiry }

// Delay returns how long the next message must wait: zero if it may go now.
// Feedback changes the answer, and so may the expiry of feedback.
func (p *Pacer) Delay(now time.Duration) time.Duration {
	if now < p.sentAt { // the clock went back, and the debt may be long paid
		p.sentAt, p.credit = now, max(p.credit, 0)
	}
	p.heardAt = min(p.heardAt, now)
	rested := now - p.sentAt
	delay := p.pause - (now - p.heardAt)
	if p.credit < 0 {
		delay = max(delay, fromSeconds(-p.credit/p.Share(now))-rested)
	}
	return max(min(delay, p.params.Silence-rested), 0)
}

// Send takes a turn. Call it when Delay is zero.
func (p *Pacer) Send(now time.Duration) Turn {
	share, cost := p.Share(now), p.cost.or(1)
	rested := inSeconds(now - p.sentAt)
	if p.sent == 0 || rested > inSeconds(p.params.Expiry) {
		p.gap = runningMean{}
	} else {
		p.gap.add(max(rested, 1e-9), gapGain)
	}
	burst := max((Burst-1)*cost, share*inSeconds(p.params.BurstTime))
	if p.held { // it has been waiting, and not resting
		burst = min(burst, share*inSeconds(timerLead))
	}
	// A debt that outlasted the silence limit is forgiven.
	p.credit = within(p.credit+share*rested, 0, burst) - cost

	turn := Turn{Number: p.sent + 1, Cost: cost}
	turn.Stale = p.answered != p.sent
	turn.Backlogged = p.credit < 0
	turn.Rate = cost / p.gap.or(math.Inf(1))
	if turn.Backlogged && share == p.share {
		turn.Rate = share
	}
	p.sent, p.sentAt = turn.Number, now
	return turn
}

// Hear applies the answer to the message with the given number, or to none
// if that is zero. An answer that a later one has overtaken is ignored.
// A share that is not positive counts as no feedback.
func (p *Pacer) Hear(now time.Duration, number uint64, f Feedback) {
	if number == 0 || p.trustsOld { // a room answers out of order, and always with the present share
		number = max(number, p.answered)
	}
	if number < p.answered && p.answered <= p.sent {
		return
	}
	fell := f.Share < shareFall*p.share
	p.answered, p.heardAt = number, now
	p.share, p.pause, p.held = f.Share, max(f.Pause, 0), f.Held
	switch {
	case f.Refused:
		// A refused message used nothing, so its cost comes back. The next one
		// still waits for a turn, as the server has booked it.
		p.credit = min(p.credit+p.cost.or(1), -p.cost.or(1))
	case f.Held, fell && p.outruns(f.Share):
		// The burst is for chance bunching. A crowd that spent it message by
		// message would overload the server for Burst turns.
		p.credit = min(p.credit, 0)
	}
}

// outruns reports whether the last several messages went faster than the share.
func (p *Pacer) outruns(share float64) bool {
	return p.gap.gain > 0 && p.gap.gain <= streakGain && p.cost.or(1) > share*p.gap.value
}

// Settle corrects the cost of n messages from what their turns assumed, in
// total, to what the server charged. Call it before Hear.
func (p *Pacer) Settle(n int, assumed, charged float64) {
	if n < 1 {
		return
	}
	cost := LimitCost(charged / float64(n))
	if p.cost.gain == 0 { // the first burst was granted in messages of cost 1
		p.credit += (Burst - 1) * (cost - 1)
	}
	// Corrections do not pile up: messages that were sent together have waited at the server.
	total := cost * float64(n)
	p.credit = max(p.credit+assumed-total, min(p.credit, -total-p.cost.or(1)))
	p.cost.add(cost, costGain)
}
