package control

// SketchBucketSize is the size in bytes of a bucket of a Sketch: a cache line.
const SketchBucketSize = 64

// Sketch remembers, in fixed memory, which senders are ahead of their share.
//
// A sender's debt is the cost it has been charged, less what its share has paid
// off since. Senders are known by a keyed hash, which picks a bucket and a tag.
// A full bucket forgets its smallest debt, so a crowd can hide a mild excess
// but never makes one sender answer for another, as shared counters would.
type Sketch struct {
	buckets []sketchBucket
	// paid is the cost that the share has paid off for any one sender.
	paid float64
}

type sketchBucket struct {
	paid  float64 // Sketch.paid when the debts were last brought up to date
	tags  [7]uint32
	debts [7]float32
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

// debt returns the sender's debt, to read and to add to, until the next call.
func (s *Sketch) debt(sender uint64) *float32 {
	b := &s.buckets[(sender>>32)*uint64(len(s.buckets))>>32]
	tag := uint32(sender)
	paid := float32(s.paid - b.paid)
	b.paid = s.paid

	found, least := -1, 0
	for i, debt := range b.debts {
		debt -= paid
		if !(debt > 0) {
			debt = 0
		}
		b.debts[i] = debt
		if b.tags[i] == tag {
			found = i
		}
		if debt < b.debts[least] {
			least = i
		}
	}
	if found < 0 {
		found = least
		b.tags[found], b.debts[found] = tag, 0
	}
	return &b.debts[found]
}
