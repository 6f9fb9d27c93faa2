package control

import (
	"math"
	"time"
)

const (
	// crowdSteps is how many steps' worth of cost end a step early.
	crowdSteps = 2
	// pressureDrift is the part of the target by which excused cost can never
	// make an overload look smaller than it is.
	pressureDrift = 0.02
	// maxBoost limits the gain of a step in which the share binds few senders.
	maxBoost = 8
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
	// Reserved is the part of the Target that Yield never takes.
	Reserved float64
}

// Arrival is a message as the Share law sees it.
type Arrival struct {
	Ping
	// Cost and Weight are positive: the message's cost and its sender's weight.
	Cost, Weight float64
	// Shed means that the server had no room for the message.
	Shed bool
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
	size   sizeMean // turn = period × size
	// lightest is the least weight seen, at most 1. The period may fall until
	// a lone sender of that weight has the Ceiling.
	lightest float64
	// unbooked is the cost of light senders' messages, which is booked over
	// the next turn. They keep no appointments, so their mean predicts that
	// turn better than their every burst.
	unbooked float64
	// load and yielded are the recent cost a second of messages and of Yield.
	load, yielded float64

	step shareStep
}

// shareStep is the plan for the current step, and its evidence so far. Within
// a step the period is linear in the cost booked and the time passed.
type shareStep struct {
	start   time.Duration
	drain   float64 // cost a second that leaves the queue
	release float64 // cost a second that enters it from Share.unbooked
	slope   float64 // change of the period for a unit of cost beyond that

	booked   float64 // cost of senders that the share binds
	excused  float64 // more of their cost, sent before they heard of the share
	light    float64 // cost of the other senders
	yielded  float64
	pressure bool // some message was shed
}

// NewShare returns a server that has seen no load.
func NewShare(params ShareParams) *Share {
	s := &Share{params: params, period: 1 / params.Ceiling, lightest: 1}
	s.beginStep(0)
	return s
}

// SetParams changes the parameters of a running law.
func (s *Share) SetParams(params ShareParams) {
	s.period *= s.params.Target / params.Target
	s.params = params
	s.period = s.limit(s.period)
	s.plan()
}

// Observe counts n identical messages, admitted or shed, that arrive at now.
// The fraction n may be below 1. It returns the cost that they counted for.
func (s *Share) Observe(now time.Duration, a *Arrival, n float64) (counted float64) {
	s.advance(now)
	st := &s.step
	if a.Shed {
		st.pressure = true
	}
	s.size.add(a.Cost, a.Weight)
	if a.Weight < s.lightest {
		s.lightest = a.Weight
	}

	counted = n * a.Cost
	waits := a.Backlogged || a.Shed // its next message comes a turn from now
	if st.pressure && a.Rate*s.period > a.Weight {
		// Senders who have yet to act on the share count as if they had, or
		// the cut would go on until they do.
		if a.Stale || !waits {
			due := counted * a.Weight / (a.Rate * s.period)
			st.excused, counted = st.excused+counted-due, due
		}
		waits = true
	}
	if !waits {
		st.light += counted
		return counted
	}
	s.book(now, counted)
	return counted
}

// Surcharge adds cost to a message that was observed earlier.
func (s *Share) Surcharge(now time.Duration, cost, weight float64) {
	s.advance(now)
	s.size.extend(cost, weight)
	s.book(now, cost)
}

// Yield counts cost that takes capacity but has no share in it.
func (s *Share) Yield(now time.Duration, cost float64) {
	s.advance(now)
	s.step.yielded += cost
}

// Rate returns the share of a sender of weight 1, in cost a second. Called
// after Observe, it is the answer to that message. It may pass the Ceiling,
// which the caller applies after the weight.
func (s *Share) Rate(now time.Duration) float64 {
	s.advance(now)
	return s.rate(now)
}

func (s *Share) rate(now time.Duration) float64 {
	st := &s.step
	return 1 / (s.period + st.slope*(st.booked+(st.release-st.drain)*inSeconds(now-st.start)))
}

// Load returns the recent load, in cost a second.
func (s *Share) Load(now time.Duration) float64 {
	s.advance(now)
	return s.load
}

// Size returns the cost per weight of a typical message.
func (s *Share) Size() float64 { return s.size.value() }

func (s *Share) turn() float64 { return s.period * s.Size() }

func (s *Share) available() float64 {
	return max(s.params.Target-s.yielded, s.params.Reserved*s.params.Target)
}

// book adds cost to the queue. A step that a crowd fills ends at once, so that
// the rest of the crowd is judged by the share that the first part led to.
func (s *Share) book(now time.Duration, cost float64) {
	st := &s.step
	st.booked += cost
	if st.booked > crowdSteps*s.params.Target*inSeconds(s.params.Step) {
		pressure := st.pressure
		s.endStep(now)
		st.pressure = pressure
	}
}

// advance ends the steps that have passed.
func (s *Share) advance(now time.Duration) {
	if uint64(now-s.step.start) >= uint64(s.params.Step) {
		s.endSteps(now)
	}
}

func (s *Share) endSteps(now time.Duration) {
	if now < s.step.start { // the clock went back
		s.step.start = now - s.params.Step
	}
	s.endStep(s.step.start + s.params.Step)
	// Steps without a message differ in nothing, so they pass as one.
	if idle := (now - s.step.start).Truncate(s.params.Step); idle > 0 {
		s.endStep(s.step.start + idle)
	}
}

// endStep moves the period by the evidence of a step that lasted until end.
func (s *Share) endStep(end time.Duration) {
	st, dt := &s.step, inSeconds(end-s.step.start)
	s.size.fold()
	turn, step, window := s.turn(), inSeconds(s.params.Step), inSeconds(s.params.Window)

	released := min(st.release*dt, s.unbooked)
	s.unbooked = within(s.unbooked+st.light-released, 0, s.params.Target*inSeconds(s.params.MaxTurn))
	s.yielded = min(ease(s.yielded, st.yielded, dt, window), s.params.Ceiling)
	s.lightest = within(s.lightest, MinWeight, 1)
	s.load = ease(s.load, st.booked+st.light, dt, max(turn, window))
	excess := st.booked + released - st.drain*dt
	// Reports can lower the count, but not so far that the share rises.
	excess = max(excess, min(excess+st.excused, pressureDrift*s.params.Target*dt))

	growth := excess / s.available()
	next := grow(turn, growth, window)
	if st.pressure && growth > 0 {
		// Only the senders it binds respond to the share, so it must move
		// further, and at once if a crowd fills the step.
		boost := within((st.booked+st.light)/st.booked, 1, maxBoost)
		if dt < step {
			boost = maxBoost
		}
		next = max(next, min(grow(turn, boost*growth, window), 2*turn, window))
	}
	s.period = s.limit(next / s.Size())
	s.beginStep(end)
}

func (s *Share) beginStep(now time.Duration) {
	s.step = shareStep{start: now}
	s.plan()
}

func (s *Share) plan() {
	horizon, available := max(s.turn(), inSeconds(s.params.Window)), s.available()
	s.step.drain = available
	s.step.release = s.unbooked / max(s.turn(), inSeconds(s.params.Step))
	s.step.slope = s.period / (horizon * available)
}

// limit keeps the turn under MaxTurn, and stops the period falling once the
// answer to a lone message would be the Ceiling.
func (s *Share) limit(period float64) float64 {
	size := s.Size()
	least := grow(s.lightest*size/s.params.Ceiling, -s.lightest*size/s.params.Target, inSeconds(s.params.Window))
	return within(period*size, least, inSeconds(s.params.MaxTurn)) / size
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
