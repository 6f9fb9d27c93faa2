package sim

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
)

func TestAppendixBEstimatorsFindLogN(t *testing.T) {
	for _, estimator := range []Estimator{Nearest, Table} {
		c := Default(Paper, 300)
		c.Start, c.Estimator, c.Watch = Even, estimator, 1000
		ratio := math.Log(run(t, c, 1).Final.Size) / math.Log(float64(c.Clients))
		require.True(t, ratio > 0.4 && ratio < 2, "%s: log N is %.2f log n", estimator, ratio)
	}
}

// Column 256 lasts 2,048 rounds and takes the larger ones with it, unless a
// client keeps it. Then the table waits for column 2¹⁶, which lasts 2²⁰.
func TestAppendixB3OnlyTheTableRecovers(t *testing.T) {
	scale.Heavy(t)
	const clients, absurd = 16, 1 << 16
	for estimator, recovers := range map[Estimator]bool{Table: true, Nearest: false} {
		corrupted, recovered := 0, 0
		for seed := range 12 {
			c := Default(Paper, clients)
			c.Start, c.Least, c.Estimator, c.Trace = Arbitrary, 0.01, estimator, true
			c.Watch = scale.Pick[uint64](2100, 1<<20)
			result := run(t, c, seed)
			if result.Trace[0].Size >= absurd {
				corrupted++
				if result.Final.Size < absurd {
					recovered++
				}
			}
		}
		t.Logf("%s: %d of %d recovered", estimator, recovered, corrupted)
		require.GreaterOrEqual(t, corrupted, 3)
		if recovers {
			require.GreaterOrEqual(t, recovered, scale.Pick(corrupted*3/4, corrupted))
		} else {
			require.Zero(t, recovered)
		}
	}
}
