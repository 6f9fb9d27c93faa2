package control

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestSketchKeepsToItsSize(t *testing.T) {
	require.Equal(t, uintptr(SketchBucketSize), unsafe.Sizeof(sketchBucket{}))
	require.Len(t, NewSketch(SketchSize+1).buckets, SketchSize/SketchBucketSize)
	require.Len(t, NewSketch(0).buckets, 1)
}

// However crowded it is, a sketch never overstates a tag, and it is exact for as
// many senders as a bucket holds.
func TestSketchNeverOverstates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := NewSketch(SketchBucketSize)
		tags := make([]float64, rapid.IntRange(1, 4*sketchWays).Draw(t, "senders"))
		for range 100 {
			sender := rapid.IntRange(0, len(tags)-1).Draw(t, "sender")
			tag := s.lookup(uint64(sender + 1))
			require.LessOrEqual(t, tag, tags[sender])
			if len(tags) <= sketchWays {
				require.Equal(t, tags[sender], tag)
			}
			cost := float64(rapid.IntRange(1, 9).Draw(t, "cost"))
			*s.entry(uint64(sender + 1)) += cost
			tags[sender] += cost
		}
	})
}
