package chart

import (
	"errors"
	"fmt"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Bars is a bar chart with one bar for each series in each group. Each bar is
// labelled with its value.
type Bars struct {
	Title      string
	Y          Axis
	Groups     []string
	Series     []BarSeries
	References []Reference
}

// BarSeries has one value for each group. Without a name it stays out of the legend.
type BarSeries struct {
	Name   string
	Values []float64
}

func (b Bars) build() (*plot.Plot, legend, error) {
	if len(b.Groups) == 0 {
		return nil, nil, errors.New("bars have no groups")
	}
	p := newPlot(b.Title)
	grid := newGrid()
	grid.Vertical.Color = nil
	p.Add(grid)
	var key legend
	for i, series := range b.Series {
		if len(series.Values) != len(b.Groups) {
			return nil, nil, fmt.Errorf("series %q: %d values for %d groups", series.Name, len(series.Values), len(b.Groups))
		}
		if err := b.Y.check(series.Values...); err != nil {
			return nil, nil, fmt.Errorf("series %q: %w", series.Name, err)
		}
		for _, v := range series.Values {
			p.Y.Min, p.Y.Max = min(p.Y.Min, v), max(p.Y.Max, v)
		}
		p.Add(barRow{values: series.Values, index: i, of: len(b.Series), log: b.Y.Log})
		key.add(series.Name, &plotter.BarChart{Color: seriesColor(i), LineStyle: draw.LineStyle{Color: paper}})
	}
	if b.Y.Log { // leave the shortest bar some height, and the tallest room for its label
		p.Y.Min, p.Y.Max = p.Y.Min/3, p.Y.Max*2
	}
	err := frame(p, Axis{Min: -0.5, Max: float64(len(b.Groups)) - 0.5}, b.Y, b.References)
	ticks := make(plot.ConstantTicks, len(b.Groups))
	for i, group := range b.Groups {
		ticks[i] = plot.Tick{Value: float64(i), Label: group}
	}
	p.X.Tick.Marker, p.X.Tick.Length = ticks, 0
	return p, key, err
}

// barRow draws one series. plotter.BarChart would need the bars' width in
// points, and cannot stand on a log axis.
type barRow struct {
	values    []float64
	index, of int // its place among the series
	log       bool
}

// Plot implements plot.Plotter.
func (r barRow) Plot(c draw.Canvas, p *plot.Plot) {
	const groupWidth = 0.8
	toX, toY := p.Transforms(&c)
	width := groupWidth / float64(r.of)
	base := c.Min.Y
	if !r.log {
		base = max(base, toY(0))
	}
	for group, v := range r.values {
		from := float64(group) - groupWidth/2 + float64(r.index)*width
		left, right, top := toX(from)+0.5, toX(from+width)-0.5, min(max(toY(v), c.Min.Y), c.Max.Y)
		c.FillPolygon(seriesColor(r.index), []vg.Point{{X: left, Y: base}, {X: left, Y: top}, {X: right, Y: top}, {X: right, Y: base}})
		c.FillText(labelStyle(7, text.XCenter, text.YBottom), vg.Point{X: (left + right) / 2, Y: max(top, base) + 1}, number(v, 3))
	}
}
