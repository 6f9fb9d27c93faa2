package chart

import (
	"cmp"
	"errors"
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Scorecard is a table of horizontal bars: a row for each thing compared, and a
// column for each measure.
type Scorecard struct {
	Title   string
	Rows    []ScoreRow
	Columns []ScoreColumn
}

// ScoreRow names a row. One that stands out is drawn in colour, the rest in grey.
type ScoreRow struct {
	Name      string
	StandsOut bool
}

// ScoreColumn has one score for each row. Its bars start at zero, and are
// scaled to the longest.
type ScoreColumn struct {
	Heading string
	Note    string // under the heading, such as which way is better
	Scores  []Score
}

// Score is a bar's length, which is not negative, and the text beside it.
type Score struct {
	Value float64
	Label string
}

var (
	plainBar  = color.Gray{Y: 0xa8}
	highlight = color.RGBA{0xe8, 0xf2, 0xf9, 0xff}
)

func (s Scorecard) build() (*plot.Plot, legend, error) {
	if len(s.Rows) == 0 || len(s.Columns) == 0 {
		return nil, nil, errors.New("scorecard needs rows and columns")
	}
	for _, column := range s.Columns {
		if len(column.Scores) != len(s.Rows) {
			return nil, nil, fmt.Errorf("column %q: %d scores for %d rows", column.Heading, len(column.Scores), len(s.Rows))
		}
		for _, score := range column.Scores {
			if score.Value < 0 || (Axis{}).check(score.Value) != nil {
				return nil, nil, fmt.Errorf("column %q cannot show %g", column.Heading, score.Value)
			}
		}
	}
	p := newPlot(s.Title)
	p.HideAxes()
	p.Add(scoreGrid(s))
	return p, nil, nil
}

type scoreGrid Scorecard

const scoreFontSize, scoreHeadingHeight, scoreGap = 11, 36, 5

// Plot implements plot.Plotter.
func (g scoreGrid) Plot(c draw.Canvas, _ *plot.Plot) {
	style := labelStyle(scoreFontSize, text.XLeft, text.YCenter)
	body := draw.Crop(c, 0, 0, 0, -scoreHeadingHeight)
	var namesWidth vg.Length
	for i, row := range g.Rows {
		line := draw.Tiles{Rows: len(g.Rows), Cols: 1}.At(body, 0, i)
		if row.StandsOut {
			line.SetColor(highlight)
			line.Fill(line.Path())
		}
		line.FillText(style, vg.Point{X: line.Min.X + scoreGap, Y: line.Center().Y}, row.Name)
		namesWidth = max(namesWidth, style.Width(row.Name))
	}
	table := draw.Crop(c, namesWidth+4*scoreGap, 0, 0, 0)
	for i, column := range g.Columns {
		g.drawColumn(draw.Tiles{Rows: 1, Cols: len(g.Columns)}.At(table, i, 0), column)
	}
}

func (g scoreGrid) drawColumn(c draw.Canvas, column ScoreColumn) {
	heading, note := labelStyle(scoreFontSize, text.XLeft, text.YTop), labelStyle(scoreFontSize-2, text.XLeft, text.YTop)
	note.Color = muted
	c.FillText(heading, vg.Point{X: c.Min.X, Y: c.Max.Y - scoreGap}, column.Heading)
	c.FillText(note, vg.Point{X: c.Min.X, Y: c.Max.Y - scoreGap - scoreFontSize - 2}, column.Note)

	style := labelStyle(scoreFontSize-1, text.XLeft, text.YCenter)
	longest := slices.MaxFunc(column.Scores, func(a, b Score) int { return cmp.Compare(a.Value, b.Value) })
	room := c.Size().X - style.Width(longest.Label) - 4*scoreGap
	body := draw.Crop(c, 0, 0, 0, -scoreHeadingHeight)
	for i, score := range column.Scores {
		bar := draw.Crop(draw.Tiles{Rows: len(g.Rows), Cols: 1}.At(body, 0, i), 0, 0, scoreGap, -scoreGap)
		bar.Max.X = bar.Min.X + 1 // a hairline marks zero
		if score.Value > 0 {
			bar.Max.X += room * vg.Length(score.Value/longest.Value)
		}
		bar.SetColor(plainBar)
		if g.Rows[i].StandsOut {
			bar.SetColor(seriesColor(0))
		}
		bar.Fill(bar.Path())
		bar.FillText(style, vg.Point{X: bar.Max.X + scoreGap, Y: bar.Center().Y}, score.Label)
	}
}
