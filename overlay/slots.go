package overlay

import (
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// minSlots and maxSlots bound the slots of a link. Version 1 has spareSlots
	// more, since a message there keeps its slot while it waits at the next node.
	minSlots, spareSlots, maxSlots = 2, 10, 256
	// maxUncredited is the most messages on one link that await credit.
	maxUncredited = maxSlots + frame.MaxHops
	// roundTripLife is how long the shortest round trip of a link is believed.
	roundTripLife = 30 * time.Second
)

// slots counts the messages on a link that the next node has yet to credit.
// Their number follows the rate of credit, so that a fast link stays busy, and
// the messages for a slow one wait where they can still be merged or returned.
type slots struct {
	held    map[uint32]slot
	least   int
	credits meter

	roundTrip time.Duration // the shortest lately
	measured  time.Time
}

type slot struct {
	hops  uint8
	taken time.Time
}

func newSlots(now time.Time, roundTrip time.Duration, tracked bool) *slots {
	s := &slots{held: make(map[uint32]slot), least: minSlots}
	if !tracked {
		s.least += spareSlots
	}
	s.measure(now, roundTrip)
	return s
}

func (s *slots) free() bool { return len(s.held) < min(s.least+int(s.credits.count), maxSlots) }

// farthest returns the most links that a message with a slot has crossed. On
// version 1, a message that will have crossed more needs no free slot, or a
// cycle could deadlock: of all that wait, one that has come farthest can move.
func (s *slots) farthest() (hops uint8) {
	for _, held := range s.held {
		hops = max(hops, held.hops)
	}
	return hops
}

func (s *slots) take(now time.Time, id uint32, hops uint8) { s.held[id] = slot{hops, now} }

// credit frees the slot of a message, and reports whether it had one.
func (s *slots) credit(now time.Time, id uint32) bool {
	held, ok := s.held[id]
	if !ok {
		return false
	}
	delete(s.held, id)
	if took := now.Sub(held.taken); took <= s.roundTrip || now.Sub(s.measured) > roundTripLife {
		s.measure(now, took)
	}
	s.credits.mark(now)
	return true
}

func (s *slots) measure(now time.Time, roundTrip time.Duration) {
	s.roundTrip, s.measured, s.credits.horizon = roundTrip, now, 2*roundTrip+targetWait
}
