package main

import (
	"math"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/sim"
)

func figures() []figure {
	return []figure{
		{"paper-holding.png", []experiment{holding()}},
		{"paper-estimators.png", []experiment{estimators()}},
		{"paper-convergence.png", []experiment{flood(), starved()}},
	}
}

var untilSafe = chart.Axis{Label: "rounds until safe", Log: true}

func convergence(r sim.Result) (uint64, bool) { return r.Rounds, r.Converged }

// seedsUpTo plays nine seeds up to the given x, and one beyond, where runs are long.
func seedsUpTo(limit float64) func(float64) int {
	return func(x float64) int {
		if x > limit {
			return 1
		}
		return 9
	}
}

func flood() sweep {
	sizes := []float64{30, 100, 300, 1000, 3000, 1e4, 3e4, 1e5, 1e6}
	slots := float64(sim.Default(sim.Paper, 1).Slots)
	return sweep{
		title: "From a flood", x: chart.Axis{Label: "n", Log: true}, y: untilSafe, rounds: convergence,
		config: func(law sim.Law, n float64) sim.Config { return sim.Default(law, int(n)) },
		curves: []curve{
			{sim.Share, sizes, seedsUpTo(1e5)},
			{sim.Paper, sizes[:3], seedsUpTo(100)},
			{sim.Oracle, sizes, seedsUpTo(1e5)},
			{sim.AIMD, sizes[:4], seedsUpTo(100)},
		},
		bounds: bound("lower bound, n/σ − 1", func(n float64) float64 { return n/slots - 1 }, sizes...),
	}
}

func starved() sweep {
	const clients = 30
	gaps := []float64{1e2, 1e3, 1e4, 1e5, 1e6}
	return sweep{
		title: "From starvation, n = 30", x: chart.Axis{Label: "1/p_min", Log: true}, y: untilSafe, rounds: convergence,
		config: func(law sim.Law, gap float64) sim.Config {
			c := sim.Default(law, clients)
			c.Start, c.Least = sim.Starved, 1/gap
			return c
		},
		curves: []curve{{sim.Share, gaps, seedsUpTo(1e6)}, {sim.Paper, gaps, seedsUpTo(1e5)}},
		bounds: bound("lower bound for coins, ln n/p_min", func(gap float64) float64 { return math.Log(clients) * gap }, gaps...),
	}
}

func holding() sweep {
	return sweep{
		title: "Holding time from an even start, n = 100",
		x:     chart.Axis{Label: "Δ", Max: 16}, y: chart.Axis{Label: "rounds until unsafe", Log: true, Min: 10, Max: holdingLimit},
		rounds: func(r sim.Result) (uint64, bool) { return r.Held, r.Held < holdingLimit },
		config: func(law sim.Law, window float64) sim.Config {
			c := sim.Default(law, 100)
			c.Start, c.Window, c.Watch, c.UntilUnsafe = sim.Even, int(window), holdingLimit, true
			return c
		},
		curves: []curve{{sim.Paper, []float64{2, 4, 6, 8, 10, 12, 14, 16}, seedsUpTo(16)}},
	}
}

const holdingLimit = 1_000_000

func estimators() recovery {
	c := sim.Default(sim.Paper, 100)
	c.Start, c.Least, c.Trace = sim.Even, 0.01, true
	c.Horizon, c.Watch = 1<<20, 1<<20 // the lifetime of the table's column 2¹⁶
	c.Events = []sim.Event{{Round: 200_000, Change: sim.Corrupt}}
	// The first seeds whose corruption leaves N above n² for more than a few thousand rounds.
	return recovery{config: c, seeds: map[sim.Estimator]uint64{sim.Table: 1, sim.Nearest: 2}}
}
