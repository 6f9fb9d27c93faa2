package main

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/sim"
)

// recovery plots N under both estimators, around the corruption in config's one event.
type recovery struct {
	config sim.Config
	seeds  map[sim.Estimator]uint64
}

func (r recovery) measure(ctx context.Context, table io.Writer) (chart.Lines, error) {
	c := r.config
	lines := chart.Lines{
		Title: fmt.Sprintf("Estimators after a corruption, n = %d", c.Clients),
		X:     chart.Axis{Label: "round", Max: float64(c.Events[0].Round + c.Watch)}, Y: chart.Axis{Label: "log₂ N"},
		References: []chart.Reference{
			{Label: "log₂ n", Value: math.Log2(float64(c.Clients))},
			{Label: "corruption", Value: float64(c.Events[0].Round), Vertical: true},
		},
	}
	fmt.Fprintf(table, "\n%s\n", lines.Title)
	for _, c.Estimator = range []sim.Estimator{sim.Table, sim.Nearest} {
		result, err := sim.Run(ctx, c, r.seeds[c.Estimator], nil)
		if err != nil {
			return lines, err
		}
		series := chart.Series{Name: string(c.Estimator)}
		for _, s := range result.Trace {
			series.X, series.Y = append(series.X, float64(s.Round)), append(series.Y, math.Log2(s.Size))
		}
		lines.Series = append(lines.Series, series)
		fmt.Fprintf(table, "  %s: N ends at %.0f, and Δ at %d\n", c.Estimator, result.Final.Size, result.Final.Window)
	}
	return lines, nil
}
