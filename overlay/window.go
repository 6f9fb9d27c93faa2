package overlay

import (
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// minPerKey and maxPerKey bound the shared slots that one key may hold.
	minPerKey, maxPerKey = 2, 124
	// spareSlots are shared slots beyond twice what one key may hold.
	spareSlots = 8
	// maxHeld is the most messages that one link can make a node hold.
	maxHeld = 2*maxPerKey + spareSlots + frame.MaxHops
	// slack is the traffic, as a time, that a source's backlog covers, and that a
	// window covers beyond two round trips.
	slack = 100 * time.Millisecond
)

// window is a sender's account of the room at the far end of a link. A message
// takes a slot when it is sent, and the next node credits the slot when it has
// passed the message on.
//
// Most slots are shared. Their number follows the rate of credits, so that a
// fast link stays busy and a slow one builds no long queue. One key may hold
// under half of them, so a key that is stuck leaves room for the rest.
//
// A message that will have come farther than any that holds a slot gets an
// extra one, which rules out deadlock. Of the messages that wait anywhere, take
// one that has crossed the most links, h. Those that wait beyond its next link
// have crossed at most h, and it will have crossed h+1, so it can move. Extra
// slots go to no others, since they pass the fair queue by.
type window struct {
	slots  map[uint32]slot
	shared int
	byKey  map[uint64]int // shared slots
	// byHops counts all slots, and farthest is its last index that is not zero.
	byHops   [frame.MaxHops + 1]uint16
	farthest uint8

	credits meter
}

type slot struct {
	key   uint64
	hops  uint8
	extra bool
	count uint32 // the source messages in it
}

func newWindow(roundTrip time.Duration) *window {
	return &window{
		slots:   make(map[uint32]slot),
		byKey:   make(map[uint64]int),
		credits: meter{horizon: 2*roundTrip + slack},
	}
}

// fits reports whether there is a slot for a message that will have crossed
// the given number of links.
func (w *window) fits(key uint64, hops uint8) bool { return hops > w.farthest || w.fitsShared(key) }

func (w *window) fitsShared(key uint64) bool {
	perKey := min(minPerKey+w.credits.recent(), maxPerKey)
	return w.shared < 2*perKey+spareSlots && w.byKey[key] < perKey
}

// take gives a slot to a message that fits.
func (w *window) take(m *frame.Message) {
	s := slot{key: m.Key, hops: m.Hops, count: m.Count, extra: !w.fitsShared(m.Key)}
	if !s.extra {
		w.shared++
		w.byKey[s.key]++
	}
	w.byHops[s.hops]++
	w.farthest = max(w.farthest, s.hops)
	w.slots[m.ID] = s
}

// recount notes that more was merged into a message that has a slot.
func (w *window) recount(m *frame.Message) {
	s := w.slots[m.ID]
	s.count = m.Count
	w.slots[m.ID] = s
}

// credit frees the slot of a message, and reports whether it had one.
func (w *window) credit(now time.Time, id uint32) bool {
	s, ok := w.slots[id]
	if !ok {
		return false
	}
	delete(w.slots, id)
	w.byHops[s.hops]--
	for w.farthest > 0 && w.byHops[w.farthest] == 0 {
		w.farthest--
	}
	if !s.extra {
		w.shared--
		if w.byKey[s.key]--; w.byKey[s.key] == 0 {
			delete(w.byKey, s.key)
		}
	}
	w.credits.mark(now)
	return true
}

// uncredited returns the number of source messages that hold slots.
func (w *window) uncredited() (count uint64) {
	for _, s := range w.slots {
		count += uint64(s.count)
	}
	return count
}
