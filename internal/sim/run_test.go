package sim

import (
	"context"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func drawConfig(t *rapid.T) Config {
	c := Default(rapid.SampledFrom([]Law{Share, Paper, AIMD, Oracle}).Draw(t, "law"), rapid.IntRange(40, 60).Draw(t, "clients"))
	c.Start = rapid.SampledFrom([]Start{Flood, Starved, Skewed, Even, Arbitrary}).Draw(t, "start")
	c.Estimator = rapid.SampledFrom([]Estimator{Given, Nearest, Table}).Draw(t, "estimator")
	c.Ceiling = rapid.SampledFrom([]float64{1, 0.7}).Draw(t, "ceiling")
	c.Loss = rapid.SampledFrom([]float64{0, 0.3}).Draw(t, "loss")
	c.Delay = rapid.IntRange(0, 5).Draw(t, "delay")
	c.Horizon, c.Watch, c.Trace = 20, rapid.Uint64Max(20).Draw(t, "watch"), true
	for range rapid.IntRange(0, 3).Draw(t, "events") {
		c.Events = append(c.Events, Event{
			Round:   rapid.Uint64Max(8).Draw(t, "round"),
			Change:  rapid.SampledFrom([]Change{Join, Leave, Corrupt}).Draw(t, "change"),
			Clients: rapid.IntRange(1, 5).Draw(t, "count"),
		})
	}
	return c
}

// The verdicts of a run, which come from running sums and skipped rounds, agree
// with its trace, which looks at every client.
func TestRunsAreRepeatableAndAgreeWithTheirTrace(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		c, seed := drawConfig(rt), rapid.Int().Draw(rt, "seed")
		result := run(t, c, seed)
		require.Equal(rt, result, run(t, c, seed))

		low, high := c.Band()
		var from, unsafe uint64
		for _, e := range c.Events {
			from = max(from, e.Round)
		}
		require.Len(rt, result.Trace, int(from+result.Rounds+result.Watched)+1)
		for _, s := range result.Trace[from : len(result.Trace)-1] {
			if math.Abs(s.Load-low) < 1e-9 || math.Abs(s.Load-high) < 1e-9 {
				return // rounding decides
			}
			safe := s.Load >= low && s.Load <= high && s.Least >= s.Load/float64(2*s.Clients)
			if since := s.Round - from; since <= result.Rounds {
				require.Equal(rt, since == result.Rounds, safe, "%+v", s)
			} else if !safe {
				unsafe++
			}
		}
		require.Equal(rt, unsafe, result.Unsafe)
	})
}

func TestFloodInLockstepMatchesSeparateClients(t *testing.T) {
	for _, law := range []Law{Share, Oracle} {
		c := Default(law, 600)
		c.Loss, c.Delay = 0.2, 3
		together := run(t, c, 1)
		c.Ceiling = 1 - 1e-9
		apart := run(t, c, 1)
		require.InEpsilon(t, apart.Rounds, together.Rounds, 0.15, law)
		require.InEpsilon(t, apart.Pings, together.Pings, 0.05, law)
		require.InEpsilon(t, apart.Shed, together.Shed, 0.05, law)
	}
}

func TestEmptyRoundsCostNothing(t *testing.T) {
	c := Default(Paper, 1000)
	c.Start, c.Least, c.Horizon, c.Trace = Starved, 0x1p-60, MaxRounds, true
	result, err := Run(t.Context(), c, 1, func(p Progress) { t.Fatalf("still at work in round %d", p.Round) })
	require.NoError(t, err)
	require.False(t, result.Converged)
	require.Equal(t, uint64(MaxRounds), result.Final.Round)
	require.LessOrEqual(t, len(result.Trace), MaxTrace)
}

func TestRunReportsAndStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Run(ctx, Default(Paper, 1000), 1, func(p Progress) {
		require.Greater(t, p.Load, 900.0)
		cancel()
	})
	require.ErrorIs(t, err, context.Canceled)
}
