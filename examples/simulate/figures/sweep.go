package main

import (
	"context"
	"fmt"
	"io"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/sim"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// sweep plots a median over seeds against one parameter.
type sweep struct {
	title  string
	x, y   chart.Axis
	config func(law sim.Law, x float64) sim.Config
	// rounds picks the figure from a result, and reports whether the run lasted
	// long enough to show it. A median that was cut short is left off the chart.
	rounds func(sim.Result) (rounds uint64, known bool)
	curves []curve
	bounds []chart.Series
}

type curve struct {
	law sim.Law
	x   []float64
	// seeds returns how many to play at x.
	seeds func(x float64) int
}

func (s sweep) measure(ctx context.Context, table io.Writer) (chart.Lines, error) {
	lines := chart.Lines{Title: s.title, X: s.x, Y: s.y}
	fmt.Fprintf(table, "\n%s\n", s.title)
	for _, c := range s.curves {
		series := chart.Series{Name: string(c.law), Markers: true}
		for _, x := range c.x {
			median, known, err := s.median(ctx, s.config(c.law, x), c.seeds(x))
			if err != nil {
				return lines, err
			}
			relation := "is over"
			if known {
				relation, series.X, series.Y = "is", append(series.X, x), append(series.Y, float64(median))
			}
			fmt.Fprintf(table, "  %s, %s = %.0f: the median of %d %s %d\n", c.law, s.x.Label, x, c.seeds(x), relation, median)
		}
		lines.Series = append(lines.Series, series)
	}
	lines.Series = append(lines.Series, s.bounds...)
	return lines, nil
}

func (s sweep) median(ctx context.Context, config sim.Config, seeds int) (median uint64, known bool, err error) {
	all, shown := make([]uint64, seeds), 0
	for i := range all {
		result, err := sim.Run(ctx, config, uint64(i+1), nil)
		if err != nil {
			return 0, false, err
		}
		if all[i], known = s.rounds(result); known {
			shown++
		}
	}
	return stats.Quantile(all, 0.5), 2*shown >= seeds, nil
}

// bound returns the dashed line of a formula.
func bound(name string, formula func(x float64) float64, xs ...float64) []chart.Series {
	series := chart.Series{Name: name, X: xs, Dashed: true}
	for _, x := range xs {
		series.Y = append(series.Y, formula(x))
	}
	return []chart.Series{series}
}
