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

// Lines is a line chart. Series take their colours by position.
type Lines struct {
	Title      string
	X, Y       Axis
	Series     []Series
	References []Reference
}

// Series is one line. Without a name it stays out of the legend.
type Series struct {
	Name    string
	X, Y    []float64
	Markers bool // mark each point
	Dashed  bool // for bounds and models, as against measurements
}

// Reference is a labelled grey line across a chart, such as a capacity.
type Reference struct {
	Label    string
	Value    float64
	Vertical bool // Value is on the X axis, as for an event
}

func (l Lines) build() (*plot.Plot, legend, error) {
	p := newPlot(l.Title)
	p.Add(newGrid())
	var key legend
	for i, series := range l.Series {
		points, err := series.points(l.X, l.Y)
		if err != nil {
			return nil, nil, fmt.Errorf("series %q: %w", series.Name, err)
		}
		line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: seriesColor(i), Width: 1.5}}
		if series.Dashed {
			line.Dashes = dashes
		}
		p.Add(line)
		thumbs := []plot.Thumbnailer{line}
		if series.Markers || len(points) == 1 {
			style := draw.GlyphStyle{Color: line.Color, Radius: 2.5, Shape: draw.CircleGlyph{}}
			markers := &plotter.Scatter{XYs: points, GlyphStyle: style}
			p.Add(markers)
			thumbs = append(thumbs, markers)
		}
		key.add(series.Name, thumbs...)
	}
	return p, key, frame(p, l.X, l.Y, l.References)
}

func (s Series) points(x, y Axis) (plotter.XYs, error) {
	if len(s.X) != len(s.Y) {
		return nil, fmt.Errorf("%d X values but %d Y values", len(s.X), len(s.Y))
	}
	points := make(plotter.XYs, len(s.X))
	for i := range points {
		points[i] = plotter.XY{X: s.X[i], Y: s.Y[i]}
	}
	return points, errors.Join(x.check(s.X...), y.check(s.Y...))
}

// frame adds the references to a plot that holds its data, and fits the axes.
func frame(p *plot.Plot, x, y Axis, references []Reference) error {
	for _, r := range references {
		spec, axis := y, &p.Y
		if r.Vertical {
			spec, axis = x, &p.X
		}
		if err := spec.check(r.Value); err != nil {
			return fmt.Errorf("reference %q: %w", r.Label, err)
		}
		axis.Min, axis.Max = min(axis.Min, r.Value), max(axis.Max, r.Value)
		p.Add(referenceLine(r))
	}
	if !y.Log {
		p.Y.Min = min(p.Y.Min, 0)
		p.Y.Max += (p.Y.Max - p.Y.Min) * 0.08 // room for a label at the top
	}
	return errors.Join(x.apply(&p.X), y.apply(&p.Y))
}

type referenceLine Reference

// Plot implements plot.Plotter.
func (r referenceLine) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	line := draw.LineStyle{Color: muted, Width: 0.75, Dashes: dashes}
	if r.Vertical {
		if x := toX(r.Value); c.ContainsX(x) {
			c.StrokeLine2(line, x, c.Min.Y, x, c.Max.Y)
			c.FillText(labelStyle(8, text.XLeft, text.YTop), vg.Point{X: x + 3, Y: c.Max.Y}, r.Label)
		}
	} else if y := toY(r.Value); c.ContainsY(y) {
		c.StrokeLine2(line, c.Min.X, y, c.Max.X, y)
		c.FillText(labelStyle(8, text.XRight, text.YBottom), vg.Point{X: c.Max.X, Y: y + 1}, r.Label)
	}
}
