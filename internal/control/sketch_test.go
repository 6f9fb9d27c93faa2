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

// However crowded it is, a sketch never overstates a debt, and it is exact for
// as many senders as a bucket holds.
func TestSketchNeverOverstates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := NewSketch(SketchBucketSize)
		debts := make([]float64, rapid.IntRange(1, 4*sketchWays).Draw(t, "senders"))
		for range 100 {
			sender := rapid.IntRange(0, len(debts)-1).Draw(t, "sender")
			debt, entry := s.account(uint64(sender + 1))
			require.LessOrEqual(t, debt, debts[sender])
			if len(debts) <= sketchWays {
				require.Equal(t, debts[sender], debt)
			}
			cost, paid := float64(rapid.IntRange(1, 9).Draw(t, "cost")), float64(rapid.IntRange(0, 2).Draw(t, "paid"))
			*entry += cost
			debts[sender] += cost
			s.pay(paid, 1)
			for i := range debts {
				debts[i] = max(debts[i]-paid, 0)
			}
		}
	})
}
