package control

import (
	"math"
	"time"
)

const (
	// pressureDrift is the least overload that a step under pressure counts as.
	pressureDrift = 0.02
	// maxBoost limits the gain of a step in which the share binds few senders.
	maxBoost = 8
	// sizeGain averages the size of messages over the last few dozen.
	sizeGain = 1.0 / 64
)

// ShareParams configures the Share law. Every field must be positive.
type ShareParams struct {
	// Target is the load to settle at, in cost a second: the middle of [L, R].
	Target float64
	// Ceiling (p̂) is the largest share, in cost a second.
	Ceiling float64
	// Step is the time over which the law sums its evidence.
	Step time.Duration
	// Window (Δ) is the time the law takes to correct an error, where a turn
	// is shorter than that. It is a few Steps or more.
	Window time.Duration
	// MaxTurn is the longest that a share may keep a sender waiting.
	MaxTurn time.Duration
}

// Arrival is a message as the Share law sees it.
type Arrival struct {
	Ping
	// Cost and Weight are positive: the message's cost and its sender's weight.
	Cost, Weight float64
	// Shed means that the server had no room for the message.
	Shed bool
	// Backlog is the wait that a backlogged sender faced at the server.
	Backlog time.Duration
}

// Share is the server's side of the Share law.
//
// It keeps the length of a queue that does not exist. Each message books its
// sender's next place at the end of it, and time serves it at the target rate.
// The length is the turn: the time until a sender is next. Telling senders one
// message a turn is round-robin service, with the waiting done at the senders.
// Turns shorter than Window move in proportion to themselves instead, since
// feedback would be older than they are. See docs/share.md.
type Share struct {
	params ShareParams

	// period is the inverse of the share of a sender of weight 1, in seconds
	// per unit of cost, at the start of the step.
	period float64
	// size is the mean cost per weight of a message: turn = period × size.
	size runningMean
	// lightest is the least weight seen, at most 1. The period may fall until
	// a lone sender of that weight has the Ceiling.
	lightest float64
	// unbooked is the cost of light senders' messages that is yet to be
	// booked, and release the rate at which this step books it. They keep no
	// appointments, so their mean predicts the next turn better than their
	// every burst.
	unbooked, release float64
	// load is the recent cost a second.
	load float64

	step shareStep
}

// shareStep is the evidence of the current step.
type shareStep struct {
	start    time.Duration
	booked   float64 // cost
	offered  float64 // cost, whether booked yet or not
	bound    float64 // the part of offered that a lower share would reduce
	backlog  float64 // seconds, as the latest message found it
	pressure bool    // some message found a long backlog, or no room
	shed     bool
}

// NewShare returns a server that has seen no load.
func NewShare(params ShareParams) *Share {
	return &Share{params: params, period: 1 / params.Ceiling, lightest: 1}
}

// SetParams changes the parameters of a running law.
func (s *Share) SetParams(params ShareParams) {
	// A long turn is a schedule, which corrects itself as it is rebooked.
	if s.turn() < inSeconds(params.Window) {
		s.period *= s.params.Target / params.Target
	}
	s.params = params
	s.period = s.limit(s.period)
}

// Observe counts n identical messages, admitted or shed, that arrive at now.
// The fraction n may be below 1. It returns the cost that they counted for.
func (s *Share) Observe(now time.Duration, a Arrival, n float64) (counted float64) {
	s.advance(now)
	st := &s.step
	st.backlog = inSeconds(a.Backlog)
	st.shed = st.shed || a.Shed
	// A couple of messages that happen to coincide are no pressure.
	st.pressure = st.pressure || a.Shed ||
		(st.backlog-inSeconds(s.params.Window)/8)*s.params.Target > 2*a.Cost
	if a.Weight == 1 {
		s.size.add(a.Cost, sizeGain)
	} else {
		s.size.add(a.Cost/a.Weight, sizeGain)
		s.lightest = min(s.lightest, a.Weight)
	}

	counted = n * a.Cost
	waits := a.Backlogged || a.Shed // its next message comes a turn from now
	if st.pressure {
		// Senders who have yet to hear of the share count as if they had, or
		// the cut would go on until they do. Reports can only lower the count,
		// and only under pressure, when the share cannot rise.
		excess := a.Rate * s.period / a.Weight
		if excess > 1 && (a.Stale || !waits) {
			counted /= excess
		}
		if excess > 1 || waits {
			st.bound += counted
		}
	}
	st.offered += counted

	prompt := counted
	if step, turn := inSeconds(s.params.Step), s.turn(); !waits && turn > step {
		prompt *= step / turn
	}
	st.booked += prompt
	s.unbooked += counted - prompt
	return counted
}

// Surcharge adds cost to a message that was observed earlier.
func (s *Share) Surcharge(now time.Duration, cost, weight float64) {
	s.advance(now)
	s.size.value += s.size.gain * cost / weight
	s.step.booked += cost
	s.step.offered += cost
}

// Yield counts cost that takes capacity but has no share in it.
func (s *Share) Yield(now time.Duration, cost float64) {
	s.advance(now)
	s.unbooked += cost
}

// Rate returns the share of a sender of weight 1, in cost a second. Called
// after Observe, it is the answer to that message.
func (s *Share) Rate(now time.Duration) float64 {
	s.advance(now)
	return 1 / s.periodAfter(inSeconds(now-s.step.start))
}

// Load returns the recent load, in cost a second.
func (s *Share) Load(now time.Duration) float64 {
	s.advance(now)
	return s.load
}

// Size returns the mean cost per weight of recent messages.
func (s *Share) Size() float64 { return s.size.or(1) }

func (s *Share) turn() float64 { return s.period * s.Size() }

// advance ends the steps that have passed.
func (s *Share) advance(now time.Duration) {
	if elapsed := now - s.step.start; elapsed < 0 || elapsed >= s.params.Step {
		s.endSteps(now)
	}
}

func (s *Share) endSteps(now time.Duration) {
	s.lightest = within(s.lightest, MinWeight, 1)
	s.size.value = within(s.size.value, 0, MaxCost/MinWeight)
	elapsed := now - s.step.start
	if elapsed < 0 { // the clock went back
		elapsed = s.params.Step
	}
	s.endStep(s.params.Step)
	// Steps without a message differ in nothing, so they pass as one.
	if idle := (elapsed - s.params.Step).Truncate(s.params.Step); idle > 0 {
		s.endStep(idle)
	}
	s.step.start = now - elapsed%s.params.Step
}

func (s *Share) endStep(length time.Duration) {
	dt := inSeconds(length)
	s.release = min(s.release, s.unbooked/dt)
	s.period = s.periodAfter(dt)
	turn := s.turn()
	s.unbooked = within(s.unbooked-s.release*dt, 0, s.params.Target*inSeconds(s.params.MaxTurn))
	s.release = s.unbooked / max(turn, inSeconds(s.params.Step))
	memory := max(turn, inSeconds(s.params.Window))
	s.load = within(s.load+(s.step.offered/dt-s.load)*-math.Expm1(-dt/memory), 0, math.MaxFloat64)
	s.step = shareStep{}
}

// periodAfter returns the period dt seconds into the step.
func (s *Share) periodAfter(dt float64) float64 {
	st := &s.step
	size := s.Size()
	turn, window := s.period*size, inSeconds(s.params.Window)

	// How much longer the queue has grown, in seconds.
	growth := (st.booked+s.release*dt)/s.params.Target - dt
	if st.backlog > 0 {
		// The real backlog is worked off over two corrections. Any faster, and
		// the next would be ordered before the last had been heard.
		growth += dt * st.backlog / (2 * max(turn, window))
	}
	if st.pressure {
		step := inSeconds(s.params.Step)
		if st.shed && st.booked > 2*s.params.Target*step+Burst*size {
			window = step // overwhelming evidence: a crowd
		} else if turn < window && growth > 0 {
			// Newton's step: only the senders it binds respond to the share.
			growth *= within(st.offered/st.bound, 1, maxBoost)
		}
		growth = max(growth, pressureDrift*dt)
	}
	if turn >= window && turn+growth >= window {
		return s.limit(s.period + growth/size)
	}
	if turn < window && math.Abs(growth) < window/16 {
		return s.limit(s.period * (1 + growth/window)) // grow, to first order
	}
	return s.limit(grow(turn, growth, window) / size)
}

// limit keeps the share under the Ceiling, and the turn under MaxTurn.
func (s *Share) limit(period float64) float64 {
	if maxTurn := inSeconds(s.params.MaxTurn); period*s.Size() > maxTurn {
		period = maxTurn / s.Size()
	}
	if period*s.params.Ceiling >= s.lightest {
		return period
	}
	return s.lightest / s.params.Ceiling
}

// grow integrates d(turn) = min(1, turn/window) × d(growth).
func grow(turn, growth, window float64) float64 {
	if turn < window {
		turn = window * (1 + math.Log(turn/window))
	}
	turn += growth
	if turn < window {
		return window * math.Exp(turn/window-1)
	}
	return turn
}
