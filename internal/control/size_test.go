package control

import (
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestLemmaB2EstimatesAreLogarithmic(t *testing.T) {
	for _, n := range []int{100, 1000, 30_000} {
		for _, estimator := range []SizeEstimator{new(NearestSize), new(TableSize)} {
			for client := range n {
				estimator.Observe(DistanceBetween([]byte("server"), []byte(strconv.Itoa(client))))
			}
			ratio := math.Log(estimator.Size()) / math.Log(float64(n))
			require.True(t, ratio >= 0.5 && ratio <= 2, "%T says %g for %d", estimator, estimator.Size(), n)
		}
	}
}

func TestAppendixB2ColumnsGrowAndExpire(t *testing.T) {
	var table TableSize
	require.Equal(t, 2.0, table.Size())
	table.Observe(1<<56 + 1)
	require.Equal(t, 16.0, table.Size())
	table.Observe(1 << 56)
	require.Equal(t, 256.0, table.Size())
	require.Equal(t, 1.0/(256*8*8*8), table.Floor().Float())

	for range 256 * 8 {
		table.Advance(1)
		table.Observe(1 << 60)
	}
	require.Equal(t, 256.0, table.Size())
	table.Advance(1)
	require.Equal(t, 16.0, table.Size(), "only the column without pings goes")

	table.Observe(0)
	require.Equal(t, 0x1p32, table.Size())
	table.Advance(math.MaxUint64)
	require.Equal(t, 2.0, table.Size(), "a small column takes the larger ones with it")
}

func TestTableAdvancesManyRoundsAtOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stepped := TableSize{top: rapid.IntRange(0, tableColumns-1).Draw(t, "top")}
		for i := range stepped.ages {
			stepped.ages[i] = rapid.Uint64().Draw(t, "age")
		}
		jumped := stepped
		rounds := rapid.Uint64Range(1, 100).Draw(t, "rounds")
		for range rounds {
			stepped.Advance(1)
		}
		jumped.Advance(rounds)
		require.Equal(t, stepped.Size(), jumped.Size())
	})
}
