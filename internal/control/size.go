package control

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
)

// SizeEstimator supplies N, the estimate of the number of clients that sets Δ.
type SizeEstimator interface {
	// Observe notes a successful ping from a client at the given distance.
	Observe(Distance)
	// Advance passes the given number of rounds, in constant time.
	Advance(rounds uint64)
	// Size returns N, which is at least 1.
	Size() float64
	// Floor returns the smallest probability that the server may hand out if
	// the estimate is to hold, or zero if any will do.
	Floor() Probability
	// Scramble gives every variable a random value.
	Scramble(*rand.Rand)
}

// Distance is |h(s) − h(v)| for a server s, a client v and a hash h onto
// [0, 1), in units of 2⁻⁶⁴. The nearest of n clients is about 1/n away.
type Distance uint64

// DistanceBetween returns the distance between two identifiers, where h is the
// first 64 bits of SHA-256.
func DistanceBetween(server, client []byte) Distance {
	a, b := position(server), position(client)
	return Distance(max(a, b) - min(a, b))
}

func position(id []byte) uint64 {
	digest := sha256.Sum256(id)
	return binary.BigEndian.Uint64(digest[:])
}

// GivenSize is an N that the server was told, as in Remark 6.1.
type GivenSize float64

// Observe does nothing.
func (GivenSize) Observe(Distance) {}

// Advance does nothing.
func (GivenSize) Advance(uint64) {}

// Size returns the given N.
func (n GivenSize) Size() float64 { return max(float64(n), 1) }

// Floor returns zero.
func (GivenSize) Floor() Probability { return 0 }

// NearestSize is Strategy 1 of Appendix B: N is the inverse of the smallest
// distance ever seen. It never forgets, so it recovers neither from a corrupt
// value nor from clients leaving. The zero value has seen nobody.
type NearestSize struct {
	closeness Distance // the complement of v̂'s distance, so that zero is farthest
}

// Observe keeps the distance if it is the smallest so far.
func (e *NearestSize) Observe(d Distance) { e.closeness = max(e.closeness, ^d) }

// Advance does nothing.
func (*NearestSize) Advance(uint64) {}

// Size returns N, from 1 to 2⁶⁴.
func (e *NearestSize) Size() float64 { return 0x1p64 / float64(max(^e.closeness, 1)) }

// Floor returns zero.
func (*NearestSize) Floor() Probability { return 0 }
