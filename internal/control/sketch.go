package control

import (
	"math"
	"math/bits"
)

// SketchBucketSize is the size in bytes of a bucket of a Sketch: a cache line.
const SketchBucketSize = 64

const sketchWays = 5

// Sketch remembers, in fixed memory, the tags of the senders that are furthest
// ahead. Senders are known by a keyed hash, which picks a bucket and a key in it.
// A full bucket forgets its smallest tag, so a crowd can hide an excess but never
// makes one sender answer for another, as shared counters would.
type Sketch struct{ buckets []sketchBucket }

type sketchBucket struct {
	keys [sketchWays]uint32
	// Tags are never negative, so they can be ranked as integers, which takes no branch.
	tags [sketchWays]float64
}

// NewSketch returns an empty sketch of at most size bytes, and one bucket at
// the least.
func NewSketch(size int) *Sketch {
	return &Sketch{buckets: make([]sketchBucket, max(size/SketchBucketSize, 1))}
}

func (s *Sketch) clear() { clear(s.buckets) }

// lookup returns the sender's tag, or zero.
func (s *Sketch) lookup(sender uint64) float64 {
	if b, way := s.find(sender); way < sketchWays {
		return b.tags[way]
	}
	return 0
}

// entry returns the place of the sender's tag, which is valid until the next call.
func (s *Sketch) entry(sender uint64) *float64 {
	b, way := s.find(sender)
	if way >= sketchWays {
		way = b.smallest()
		b.keys[way], b.tags[way] = uint32(sender), 0
	}
	return &b.tags[way]
}

func (s *Sketch) find(sender uint64) (b *sketchBucket, way int) {
	b, key := &s.buckets[(sender>>32)*uint64(len(s.buckets))>>32], uint32(sender)
	// Which way holds a key is as random as the hash, so a branch for each
	// would be mispredicted on most messages.
	matches := oneIf(b.keys[0] == key) | oneIf(b.keys[1] == key)<<1 | oneIf(b.keys[2] == key)<<2 |
		oneIf(b.keys[3] == key)<<3 | oneIf(b.keys[4] == key)<<4
	return b, bits.TrailingZeros32(matches)
}

// smallest returns the way with the smallest tag. Each is ranked by its bits,
// with the way in place of the last three. Inlined, min would become branches.
//
//go:noinline
func (b *sketchBucket) smallest() int {
	rank := func(way uint64) uint64 { return math.Float64bits(b.tags[way])&^7 | way }
	return int(min(rank(0), rank(1), rank(2), rank(3), rank(4)) & 7)
}

func oneIf(condition bool) uint32 {
	if condition {
		return 1
	}
	return 0
}
