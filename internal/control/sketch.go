package control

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
	tags    [sketchWays]uint32
	clearAt [sketchWays]float64 // the value of Sketch.paid that ends the debt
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
	b := &s.buckets[(sender>>32)*uint64(len(s.buckets))>>32]
	entry = b.find(uint32(sender))
	if *entry > s.paid {
		return *entry - s.paid, entry
	}
	*entry = s.paid
	return 0, entry
}

func (b *sketchBucket) find(tag uint32) *float64 {
	for i := range sketchWays {
		if b.tags[i] == tag {
			return &b.clearAt[i]
		}
	}
	least := 0
	for i := 1; i < sketchWays; i++ {
		if b.clearAt[i] < b.clearAt[least] {
			least = i
		}
	}
	b.tags[least], b.clearAt[least] = tag, 0
	return &b.clearAt[least]
}
