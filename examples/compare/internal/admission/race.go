package admission

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// Many is the number of goroutines that stands for a busy server.
const Many = 16

// lapLength is the decisions in a lap: a few milliseconds' worth, so that
// neighbouring laps see the same machine.
const lapLength = 1 << 15

// Cost is the median cost of a limiter's decision.
type Cost struct {
	Name, Title string
	Nanoseconds float64
	// Ratio is to x/time/rate's Allow in the same round.
	Ratio float64
}

// Race times the limiters in rounds of one lap each.
type Race struct {
	goroutines int
	deciders   []decide
	laps       [][]time.Duration // by limiter
}

// NewRace returns a race in which the given number of goroutines share each limiter.
func NewRace(goroutines int) *Race {
	r := &Race{goroutines: goroutines, laps: make([][]time.Duration, len(limiters))}
	for _, l := range limiters {
		r.deciders = append(r.deciders, l.build())
	}
	return r
}

// Round runs a lap of each limiter. A refusal is an error, since it would time
// a different path.
func (r *Race) Round() error {
	for i, admits := range r.deciders {
		var refused atomic.Bool
		var wg sync.WaitGroup
		start := time.Now()
		for first := range r.goroutines {
			wg.Go(func() {
				for n := first; n < lapLength; n += r.goroutines {
					if !admits(n % senders) {
						refused.Store(true)
					}
				}
			})
		}
		wg.Wait()
		r.laps[i] = append(r.laps[i], time.Since(start))
		if refused.Load() {
			return fmt.Errorf("limiter %s refused a message below its capacity", limiters[i].name)
		}
	}
	return nil
}

// Costs summarizes the rounds so far.
func (r *Race) Costs() []Cost {
	costs := make([]Cost, len(limiters))
	for i, laps := range r.laps {
		ratios := make([]float64, len(laps))
		for round, lap := range laps {
			ratios[round] = float64(lap) / float64(r.laps[0][round])
		}
		costs[i] = Cost{
			Name: limiters[i].name, Title: limiters[i].title,
			Nanoseconds: float64(stats.Quantile(laps, 0.5)) / lapLength, Ratio: stats.Quantile(ratios, 0.5),
		}
	}
	return costs
}
