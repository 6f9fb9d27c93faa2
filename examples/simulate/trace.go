package main

import (
	"bytes"
	"fmt"
	"os"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/sim"
)

// saveCSV writes the samples of all runs. Every field is a number, so none needs quotes.
func saveCSV(path string, runs []run) error {
	table := bytes.NewBufferString("seed,round,clients,load,least_p,spread,size,delta\n")
	for _, r := range runs {
		for _, s := range r.Trace {
			fmt.Fprintf(table, "%d,%d,%d,%g,%g,%g,%g,%d\n", r.seed, s.Round, s.Clients, s.Load, s.Least, s.Spread, s.Size, s.Window)
		}
	}
	return os.WriteFile(path, table.Bytes(), 0o644)
}

// saveChart draws a run's load and fairness, and its N if that is estimated.
func saveChart(path string, c sim.Config, r run) error {
	panel := func(title string, y chart.Axis, value func(sim.Sample) float64, references ...chart.Reference) chart.Panel {
		var series chart.Series
		for _, s := range r.Trace {
			series.X, series.Y = append(series.X, float64(s.Round)), append(series.Y, value(s))
		}
		for _, e := range c.Events {
			references = append(references, chart.Reference{Label: string(e.Change), Value: float64(e.Round), Vertical: true})
		}
		return chart.Lines{Title: title, X: chart.Axis{Label: "round"}, Y: y, Series: []chart.Series{series}, References: references}
	}
	low, high := c.Band()
	panels := []chart.Panel{
		panel(fmt.Sprintf("Load: %s, %s start, n = %d", c.Law, c.Start, c.Clients), chart.Axis{Label: "P, pings a round", Log: true},
			func(s sim.Sample) float64 { return s.Load },
			chart.Reference{Value: low}, chart.Reference{Label: "busy", Value: high}),
		panel("Fairness", chart.Axis{Label: "least p ÷ (P/n)"}, leastShare, chart.Reference{Label: "weakly fair", Value: 0.5}),
	}
	if c.Estimator != sim.Given {
		panels = append(panels, panel("Estimate", chart.Axis{Label: "N", Log: true},
			func(s sim.Sample) float64 { return s.Size }, chart.Reference{Label: "n", Value: float64(r.Final.Clients)}))
	}
	return chart.Save(path, panels...)
}
