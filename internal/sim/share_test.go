package sim

import (
	"fmt"
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

func TestShareEndsFloodWithinFifthOfN(t *testing.T) {
	type sample struct{ clients, seeds int }
	for _, s := range scale.Pick(
		[]sample{{1000, 20}, {3000, 3}, {30_000, 1}},
		[]sample{{1000, 100}, {3000, 9}, {10_000, 9}, {30_000, 9}, {100_000, 5}, {1_000_000, 3}},
	) {
		median, most := converge(t, Default(Share, s.clients), s.seeds)
		t.Logf("n = %d, %d seeds: median %d rounds, at most %d", s.clients, s.seeds, median, most)
		assert.LessOrEqual(t, median, uint64(s.clients/5))
		assert.LessOrEqual(t, most, uint64(3*s.clients/5))
	}
}

func TestMillionClientsFitInMemory(t *testing.T) {
	scale.Heavy(t)
	c := Default(Share, 1_000_000)
	c.Horizon = scale.Pick(100, c.Horizon)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	result := run(t, c, 1)
	runtime.ReadMemStats(&after)
	allocated := after.TotalAlloc - before.TotalAlloc
	t.Logf("%d rounds, %d pings, %d MiB allocated in all", result.Rounds, result.Pings, allocated>>20)
	require.Greater(t, result.Pings, uint64(99*c.Clients))
	require.Less(t, allocated, uint64(1<<30))
}

// Whatever p_min is, every client pings within the silence limit. It takes
// several, since a corrupt server must learn from those few pings, and clients
// that wake together are answered only σ at a time.
func TestShareRecoversFromArbitraryStates(t *testing.T) {
	const mostSilences = 16
	type sample struct {
		silence uint64
		least   float64
		states  int
	}
	for _, s := range scale.Pick(
		[]sample{{200, 0x1p-60, 64}, {12_000, 0x1p-60, 2}},
		[]sample{{200, 0x1p-60, 10_000}, {200, 0x1p-20, 640}, {12_000, 0x1p-60, 128}},
	) {
		silences := make([]float64, s.states)
		for seed := range silences {
			c := Default(Share, 1+seed*37%64)
			c.Start, c.Least, c.Silence = Arbitrary, s.least, s.silence
			c.Horizon, c.Watch = mostSilences*s.silence, 2*s.silence
			result := run(t, c, seed)
			if result.Unsafe > 0 { // it was safe by accident, so watch for longer
				c.Watch += c.Horizon
				result = run(t, c, seed)
			}
			require.GreaterOrEqual(t, result.Final.Round, result.Settled+2*s.silence, "seed %d: %+v", seed, result)
			silences[seed] = float64(result.Settled) / float64(s.silence)
			if testing.Short() {
				break
			}
		}
		most := stats.Quantile(silences, 1)
		t.Logf("%+v: median %.1f silences, at most %.1f", s, stats.Quantile(silences, 0.5), most)
		assert.LessOrEqual(t, most, float64(mostSilences))
	}
}

func TestShareStaysSafeOnceSettled(t *testing.T) {
	for _, clients := range scale.Pick([]int{1, 30, 1000}, []int{1, 3, 30, 100, 1000, 100_000}) {
		c := Default(Share, clients)
		c.Watch = scale.Pick[uint64](10_000, 1_000_000)
		result := run(t, c, 1)
		t.Logf("n = %d: %d of %d rounds unsafe", clients, result.Unsafe, result.Watched)
		assert.Equal(t, c.Watch, result.Watched)
		assert.LessOrEqual(t, result.Unsafe, c.Watch/1000)
	}
}

// Neither type holds a pointer, so its size is all of its state.
func TestShareStateIsSmall(t *testing.T) {
	server, client := unsafe.Sizeof(control.Share{}), unsafe.Sizeof(control.Pacer{})
	t.Logf("server %d bytes (%d with its room), client %d", server, unsafe.Sizeof(control.Governor{}), client)
	require.LessOrEqual(t, max(server, client), uintptr(256))
}

func TestShareSettlesAfterEvents(t *testing.T) {
	scale.Heavy(t)
	const clients, at = 500, 1000
	for name, change := range map[string]func(*Config){
		"crowd joins":  func(c *Config) { c.Events = []Event{{at, Join, 4 * clients}} },
		"crowd leaves": func(c *Config) { c.Events = []Event{{at, Leave, clients * 9 / 10}} },
		"loss":         func(c *Config) { c.Loss = 0.05 },
		"delay":        func(c *Config) { c.Delay = 40 },
		"N too small":  func(c *Config) { c.NetworkSize = clients / 100 },
		"N too large":  func(c *Config) { c.NetworkSize = clients * 100 },
		"nearest":      func(c *Config) { c.Estimator = Nearest },
		"table":        func(c *Config) { c.Estimator = Table },
		"narrow band":  func(c *Config) { c.Slots, c.Low, c.High = 64, 49, 51 },
	} {
		t.Run(name, func(t *testing.T) {
			c := Default(Share, clients)
			c.Watch = 3000
			change(&c)
			result := run(t, c, 1)
			require.Less(t, result.Settled, uint64(1000), "%+v", result)
		})
	}
}

func TestShareRecoversFromCorruptionInMidRun(t *testing.T) {
	for _, estimator := range []Estimator{Given, Nearest, Table} {
		t.Run(fmt.Sprint(estimator), func(t *testing.T) {
			c := Default(Share, 40)
			c.Estimator, c.Silence, c.Delay = estimator, 200, 2
			c.Events = []Event{{Round: 500, Change: Corrupt}}
			median, most := converge(t, c, 3)
			require.Positive(t, median, "the corruption did nothing")
			require.Less(t, most, 16*c.Silence)
		})
	}
}
