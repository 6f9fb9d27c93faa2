package control

import (
	"math"
	"math/bits"
)

// SketchBucketSize is the size in bytes of a bucket of a Sketch: a cache line.
const SketchBucketSize = 64

const sketchWays = 5

// Sketch remembers, in fixed memory, which senders are ahead of their share.
//
// A sender's debt is the cost it has been charged, less what its share has paid
// off since. Senders are known by a keyed hash, which picks a bucket and a tag.
// A full bucket forgets its smallest debt, so a crowd can hide an excess but
// never makes one sender answer for another, as shared counters would.
type Sketch struct {
	buckets []sketchBucket
	// paid is the cost that the share has paid off for any one sender. Debts
	// are kept relative to it, so that one addition ages them all.
	paid float64
}

type sketchBucket struct {
	tags [sketchWays]uint32
	// clearAt is the value of Sketch.paid that ends the debt. It is never
	// negative, so the ways can be ranked as integers, which takes no branch.
	clearAt [sketchWays]float64
}

// NewSketch returns an empty sketch of at most size bytes, and one bucket at
// the least.
func NewSketch(size int) *Sketch {
	return &Sketch{buckets: make([]sketchBucket, max(size/SketchBucketSize, 1))}
}

// pay lowers every debt by cost. The unit is the cost of a typical message.
func (s *Sketch) pay(cost, unit float64) {
	s.paid += cost
	// Beyond this, a float64 would round away part of a message.
	if !(s.paid < unit*(1<<44)) {
		s.paid = 0
		clear(s.buckets)
	}
}

// account returns the sender's debt, and its entry, to which to add any charge
// before the next call.
func (s *Sketch) account(sender uint64) (debt float64, entry *float64) {
	b, tag := &s.buckets[(sender>>32)*uint64(len(s.buckets))>>32], uint32(sender)
	// Which way holds a tag is as random as the hash, so a branch for each
	// would be mispredicted on most messages.
	matches := oneIf(b.tags[0] == tag) | oneIf(b.tags[1] == tag)<<1 | oneIf(b.tags[2] == tag)<<2 |
		oneIf(b.tags[3] == tag)<<3 | oneIf(b.tags[4] == tag)<<4
	way := bits.TrailingZeros32(matches)
	if way >= sketchWays {
		way = b.smallest()
		b.tags[way], b.clearAt[way] = tag, 0
	}
	entry = &b.clearAt[way]
	if *entry < s.paid { // a flooder's entry is only read, so cores can share it
		*entry = s.paid
	}
	return *entry - s.paid, entry
}

// smallest returns the way with the smallest debt. Each is ranked by its bits,
// with the way in place of the last three. Inlined, min would become branches.
//
//go:noinline
func (b *sketchBucket) smallest() int {
	rank := func(way uint64) uint64 { return math.Float64bits(b.clearAt[way])&^7 | way }
	return int(min(rank(0), rank(1), rank(2), rank(3), rank(4)) & 7)
}

func oneIf(condition bool) uint32 {
	if condition {
		return 1
	}
	return 0
}
