package debruijn

import (
	"encoding/binary"
	"math"
)

// arc is the part of the ring from start up to start+length, modulo 2⁶⁴. A
// length of zero is the whole ring.
type arc struct{ start, length uint64 }

func (a arc) contains(point uint64) bool { return point-a.start <= a.length-1 }

// cursor is a message's place in the de Bruijn graph over all 2⁶⁴ points: it
// is bound for the owner of point, and then steps shifts from its key. So the
// low bits of point are already the high bits of the key.
type cursor struct {
	point uint64
	steps uint8
}

// plan returns the point of the arc that is the fewest shifts from the key.
func plan(a arc, key uint64) cursor {
	for steps := uint8(0); ; steps++ {
		// The points that would do are 2^(64-steps) apart; take the first from a.start on.
		point := a.start + (key>>steps-a.start)&(math.MaxUint64>>steps)
		if a.contains(point) {
			return cursor{point, steps}
		}
	}
}

// shift follows one de Bruijn edge. It needs steps to be positive.
func (c cursor) shift(key uint64) cursor {
	return cursor{point: c.point<<1 | key>>(c.steps-1)&1, steps: c.steps - 1}
}

func (c cursor) encode() []byte { return binary.BigEndian.AppendUint64([]byte{c.steps}, c.point) }

// parseCursor reports whether the state is a cursor that leads to the key.
func parseCursor(state []byte, key uint64) (cursor, bool) {
	if len(state) != 9 {
		return cursor{}, false
	}
	c := cursor{steps: state[0], point: binary.BigEndian.Uint64(state[1:])}
	return c, c.steps <= 64 && c.point&(math.MaxUint64>>c.steps) == key>>c.steps
}
