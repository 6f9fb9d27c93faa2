package control

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// NoAnswer stands in EndRound's result for a ping whose sender keeps its
// probability.
const NoAnswer Probability = 0

// correction is what a window's count calls for.
type correction int8

const (
	keep  correction = iota
	raise            // P ≺ L
	lower            // P ≻ R
)

// PaperServer is Algorithm 2 of "A Loosely Self-stabilizing Protocol for
// Randomized Congestion Control with Logarithmic Memory", with the flag of its
// Appendix G. Offer it each ping as it arrives, and call EndRound once a round.
// Its memory is O(σ), and it allocates nothing after NewPaperServer.
type PaperServer struct {
	params PaperParams
	rng    *rand.Rand
	window uint64      // Δ, in rounds
	floor  Probability // no answer is smaller

	elapsed uint64     // δ: rounds since the window began
	count   uint64     // X: pings that got through in those rounds
	pending correction // f: a correction that has found no ping to answer yet

	offered uint64        // pings in this round, shed ones too
	slots   []Probability // a uniform sample of at most σ of them
}

// NewPaperServer returns a server whose window Δ is the given number of rounds.
func NewPaperServer(params PaperParams, window int, rng *rand.Rand) (*PaperServer, error) {
	if err := params.Validate(); err != nil {
		return nil, err
	}
	if window < MinWindow || window > MaxWindow {
		return nil, fmt.Errorf("window (Δ) must be from %d to %d rounds, got %d", MinWindow, MaxWindow, window)
	}
	return &PaperServer{
		params: params,
		rng:    rng,
		window: uint64(window),
		slots:  make([]Probability, 0, params.Slots),
	}, nil
}

// Window returns Δ, in rounds.
func (s *PaperServer) Window() int { return int(s.window) }

// SetWindow changes Δ, moved into [MinWindow, MaxWindow]. A window that is
// already longer ends with this round, and is judged by its true length.
func (s *PaperServer) SetWindow(rounds int) { s.window = uint64(windowOf(float64(rounds))) }

// SetFloor sets the smallest probability that the server hands out, which is
// SizeEstimator.Floor. Averaging adds to P where it meets the floor.
func (s *PaperServer) SetFloor(floor Probability) { s.floor = min(floor, s.params.Ceiling) }

// Offer enters a ping that reports p into this round. The ping is either shed,
// or takes a slot in [0, σ), whose previous holder, if any, is shed instead.
// Slots fill in order, and all pings of a round are equally likely to hold one
// at its end. A p outside (0, p̂] counts as the nearest value inside.
func (s *PaperServer) Offer(p Probability) (slot int, taken bool) {
	p = p.within(s.params.Ceiling)
	s.offered++
	if len(s.slots) < s.params.Slots {
		s.slots = append(s.slots, p)
		return len(s.slots) - 1, true
	}
	draw := s.rng.Uint64N(s.offered)
	if draw >= uint64(len(s.slots)) {
		return 0, false
	}
	s.slots[draw] = p
	return int(draw), true
}

// EndRound admits the pings that hold slots and returns, by slot, each one's
// new probability or NoAnswer. The result is valid until the next Offer.
func (s *PaperServer) EndRound() []Probability {
	pings := s.slots
	s.slots, s.offered = s.slots[:0], 0

	s.count += uint64(len(pings))
	s.elapsed++
	windowEnds := s.elapsed >= s.window
	if windowEnds {
		s.endWindow()
	}
	switch {
	case len(pings) == 0:
	case windowEnds || s.pending != keep:
		s.correct(pings)
	default:
		s.average(pings)
	}
	return pings
}

// Skip passes rounds in which nobody pinged, in constant time. Call it between
// EndRound and the next Offer.
func (s *PaperServer) Skip(rounds uint64) {
	left := s.window - min(s.elapsed, s.window-1)
	if rounds < left {
		s.elapsed += rounds
		return
	}
	s.elapsed += left
	s.endWindow()
	rounds -= left
	if rounds >= s.window {
		s.pending = raise // a whole window was empty
	}
	s.elapsed = rounds % s.window
}

// endWindow compares the mean count with the band, and starts a new window.
func (s *PaperServer) endWindow() {
	switch load := float64(s.count) / float64(s.elapsed); {
	case load < s.params.Low:
		s.pending = raise
	case load > s.params.High:
		s.pending = lower
	default:
		s.pending = keep
	}
	s.elapsed, s.count = 0, 0
}

// correct spends the pending correction on one of the pings, and overwrites
// each with its answer.
func (s *PaperServer) correct(pings []Probability) {
	slot, answer := 0, NoAnswer
	switch {
	case s.pending == raise:
		slot, answer = s.pick(pings, slices.Min(pings)), s.params.Ceiling
	case s.pending == lower && len(pings) >= 2:
		// p/(1 + 1/σ) = p − p/(σ+1), which rounds up and so never reaches zero.
		largest := slices.Max(pings)
		slot, answer = s.pick(pings, largest), max(largest-largest/Probability(s.params.Slots+1), s.floor)
	}
	clear(pings)
	pings[slot] = answer
	s.pending = keep
}

// pick returns a random slot among those that hold p, so that the order of
// arrival favours nobody.
func (s *PaperServer) pick(pings []Probability, p Probability) int {
	picked, ties := 0, 0
	for slot, held := range pings {
		if held != p {
			continue
		}
		if ties++; s.rng.IntN(ties) == 0 {
			picked = slot
		}
	}
	return picked
}

// average overwrites the pings with their mean. The units that the division
// leaves over go to a uniform subset, one each, so the sum does not change.
func (s *PaperServer) average(pings []Probability) {
	var high, low, carry uint64
	for _, p := range pings {
		low, carry = bits.Add64(low, uint64(p), 0)
		high += carry
	}
	mean, spare := bits.Div64(high, low, uint64(len(pings)))
	for slot := range pings {
		answer := Probability(mean)
		if spare > 0 && s.rng.Uint64N(uint64(len(pings)-slot)) < spare {
			answer++
			spare--
		}
		pings[slot] = max(answer, s.floor)
	}
}
