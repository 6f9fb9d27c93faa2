// Package chart draws the project's figures: line charts, grouped bars and
// node-link pictures, alone or as panels in a grid.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Format is an image format, named by its file extension.
type Format string

// The formats that a Figure can be written in.
const (
	PNG Format = "png"
	SVG Format = "svg"
)

// FormatOf returns the format that the path's extension names.
func FormatOf(path string) (Format, error) {
	format := Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")))
	if format != PNG && format != SVG {
		return "", fmt.Errorf("chart %q must end in .png or .svg", path)
	}
	return format, nil
}

// Panel is one chart of a figure: Lines, Bars or Graph.
type Panel interface {
	build() (*plot.Plot, legend, error)
}

// Figure is a grid of panels, filled row by row.
type Figure struct {
	Panels  []Panel
	Columns int // default: all panels in one row
	// Width and Height are those of one panel, in points. Default: 420 by 300.
	Width, Height float64
}

// Save writes the panels, side by side, to a .png or .svg file.
func Save(path string, panels ...Panel) error { return Figure{Panels: panels}.Save(path) }

// Save writes the figure to a .png or .svg file. A figure that cannot be drawn
// leaves the file as it was.
func (f Figure) Save(path string) error {
	format, err := FormatOf(path)
	if err != nil {
		return err
	}
	var image bytes.Buffer
	if err := f.Write(&image, format); err != nil {
		return err
	}
	return os.WriteFile(path, image.Bytes(), 0o644)
}

// Write writes the figure to w.
func (f Figure) Write(w io.Writer, format Format) error {
	if len(f.Panels) == 0 {
		return errors.New("chart has no panels")
	}
	columns := positiveOr(f.Columns, len(f.Panels))
	rows := (len(f.Panels) + columns - 1) / columns
	canvas, err := newCanvas(format,
		vg.Points(positiveOr(f.Width, 420)*float64(columns)), vg.Points(positiveOr(f.Height, 300)*float64(rows)))
	if err != nil {
		return err
	}
	page := draw.New(canvas)
	page.SetColor(paper)
	page.Fill(page.Path())

	const margin = 10
	tiles := draw.Tiles{Rows: rows, Cols: columns}
	for i, panel := range f.Panels {
		p, key, err := panel.build()
		if err != nil {
			return fmt.Errorf("chart panel %d: %w", i+1, err)
		}
		tile := draw.Crop(tiles.At(page, i%columns, i/columns), margin, -margin, margin, -margin)
		p.Draw(key.drawBelow(tile))
	}
	_, err = canvas.WriteTo(w)
	return err
}

func newCanvas(format Format, width, height vg.Length) (vg.CanvasWriterTo, error) {
	switch format {
	case PNG:
		return vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))}, nil
	case SVG:
		return vgsvg.New(width, height), nil
	default:
		return nil, fmt.Errorf("chart format must be png or svg, got %q", format)
	}
}

func positiveOr[T int | float64](value, fallback T) T {
	if value > 0 {
		return value
	}
	return fallback
}
