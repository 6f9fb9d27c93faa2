package sim

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// tossEveryCoin plays a flood as Section 2 words it, with none of the
// simulator's short cuts, and returns the rounds until it is safe.
func tossEveryCoin(t *testing.T, c Config, rng *rand.Rand) (rounds uint64) {
	server, err := control.NewPaperServer(c.paperParams(), c.Window, rng)
	require.NoError(t, err)
	p, holders := slices.Repeat([]control.Probability{control.One}, c.Clients), make([]int, c.Slots)
	for ; ; rounds++ {
		var load float64
		for client := range p {
			load += p[client].Float()
			if rng.Float64() >= p[client].Float() {
				continue
			}
			if slot, taken := server.Offer(p[client]); taken {
				holders[slot] = client
			}
		}
		if load >= c.Low && load <= c.High && slices.Min(p).Float() >= load/float64(2*c.Clients) {
			return rounds
		}
		for slot, answer := range server.EndRound() {
			if answer != control.NoAnswer {
				p[holders[slot]] = answer
			}
		}
	}
}

func TestSection2ShortCutsChangeNothing(t *testing.T) {
	scale.Heavy(t)
	c := Default(Paper, 30)
	c.Window = 20
	rng, plain := rand.New(rand.NewPCG(1, 2)), make([]uint64, 9)
	for i := range plain {
		plain[i] = tossEveryCoin(t, c, rng)
	}
	median, _ := converge(t, c, len(plain))
	require.InEpsilon(t, stats.Quantile(plain, 0.5), median, 0.05)
}

func TestTheorem53ConvergesFromEveryStart(t *testing.T) {
	for _, start := range []Start{Flood, Starved, Skewed, Arbitrary} {
		c := Default(Paper, 20)
		c.Start, c.Least, c.Horizon, c.Watch = start, 1e-3, 100_000, 2000
		result := run(t, c, 1)
		assert.Positive(t, result.Rounds, start)
		assert.Equal(t, c.Watch, result.Held, "%s: %+v", start, result)
	}
}

func TestLemmaE5AveragingMakesClientsEqual(t *testing.T) {
	c := Default(Paper, 100)
	c.Start, c.Watch, c.Least, c.Trace = Skewed, 2000, 0.01, true
	result := run(t, c, 1)
	require.Greater(t, result.Trace[0].Spread, 1.0)
	require.Less(t, result.Final.Spread, math.Pow(float64(c.Clients), -3))
}

// A window lowers one of n equal clients by 1/(σ+1) of its p, so a flood takes
// (σ+1)·n·ln(n/R) windows, and a few more while the count misses shed pings.
func TestFloodTakesNLogNWindows(t *testing.T) {
	scale.Heavy(t)
	c := Default(Paper, 100)
	c.Window = 54
	windows := float64((c.Slots+1)*c.Clients) * math.Log(float64(c.Clients)/c.High)
	median, _ := converge(t, c, scale.Pick(1, 9))
	t.Logf("median %d rounds", median)
	require.Greater(t, float64(median), windows*float64(c.Window))
	require.Less(t, float64(median), 1.35*windows*float64(c.Window))
}

func TestTheoremF1NoLawBeatsTheLowerBound(t *testing.T) {
	for _, law := range []Law{Share, Oracle} {
		c := Default(law, 1600)
		median, _ := converge(t, c, 1)
		assert.GreaterOrEqual(t, median, uint64((c.Clients-c.Slots)/c.Slots), "%s answers σ clients a round", law)
	}
	for _, law := range []Law{Paper, Oracle} {
		c := Default(law, 20)
		c.Start, c.Least = Starved, 1e-3
		median, _ := converge(t, c, 5)
		assert.InEpsilon(t, math.Log(float64(c.Clients))/c.Least, median, 0.5, "%s waits for the last coin", law)
	}
}

func TestTheorem58HoldingTimeGrowsWithWindow(t *testing.T) {
	held := func(window int) uint64 {
		c := Default(Paper, 100)
		c.Start, c.Window, c.Watch, c.UntilUnsafe = Even, window, 10_000, true
		rounds := make([]uint64, 3)
		for seed := range rounds {
			rounds[seed] = run(t, c, seed).Held
		}
		return stats.Quantile(rounds, 0.5)
	}
	short, long := held(2), held(control.DefaultWindow(100))
	require.Less(t, short, uint64(1000))
	require.Equal(t, uint64(10_000), long)
}

func TestAIMDRestsInTheBandWithoutStayingFair(t *testing.T) {
	c := Default(AIMD, 100)
	c.Watch = 10_000
	result := run(t, c, 1)
	require.InDelta(t, c.target(), result.Final.Load, 1)
	require.Greater(t, result.Unsafe, c.Watch/100)
}
