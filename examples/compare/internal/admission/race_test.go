package admission

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// BenchmarkAdmission reports the time of each limiter's decision as a multiple
// of x/time/rate's Allow.
func BenchmarkAdmission(b *testing.B) {
	for _, goroutines := range []int{1, Many} {
		b.Run(fmt.Sprintf("goroutines=%d", goroutines), func(b *testing.B) {
			race := NewRace(goroutines)
			for b.Loop() {
				require.NoError(b, race.Round())
			}
			costs := race.Costs()
			b.ReportMetric(0, "ns/op") // that of a whole round says nothing
			b.ReportMetric(costs[0].Nanoseconds, "ns/Allow")
			for _, c := range costs[1:] {
				b.ReportMetric(c.Ratio, c.Name+"/Allow")
			}
		})
	}
}

func TestEveryLimiterIsTimedAdmitting(t *testing.T) {
	require.NoError(t, NewRace(Many).Round())

	race := NewRace(1)
	race.deciders[1] = func(sender int) bool { return sender != senders-1 }
	require.ErrorContains(t, race.Round(), "sluice refused")
}

func TestSluiceDecidesWithoutAllocating(t *testing.T) {
	admits := newRoom()
	require.Zero(t, testing.AllocsPerRun(1000, func() { admits(7) }))
}

func TestRatiosPairLapsOfTheSameRound(t *testing.T) {
	race := NewRace(1)
	// The machine slows down from round to round, and stalls once.
	race.laps[0] = []time.Duration{100, 200, 400}
	race.laps[1] = []time.Duration{9000, 100, 200}
	require.InDelta(t, 0.5, race.Costs()[1].Ratio, 1e-9)
}
