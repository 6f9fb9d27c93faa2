package chart

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	paper = color.White
	ink   = color.Gray{Y: 0x20}
	muted = color.Gray{Y: 0x70}
	faint = color.Gray{Y: 0xe4}

	// palette is Okabe and Ito's, which colour-blind readers can tell apart.
	palette = []color.RGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x00, 0x00, 0x00, 0xff}, {0xf0, 0xe4, 0x42, 0xff},
	}
	dashes = []vg.Length{5, 3}
)

func seriesColor(index int) color.Color { return palette[index%len(palette)] }

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func labelStyle(size vg.Length, x text.XAlignment, y text.YAlignment) text.Style {
	return text.Style{Color: ink, Font: sans(size), XAlign: x, YAlign: y, Handler: plot.DefaultTextHandler}
}

func newPlot(title string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = title, sans(12), 8
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Label.Padding = sans(10), 4
		axis.Tick.Label.Font = sans(9)
		axis.Color, axis.Tick.Color = muted, muted
	}
	return p
}

func newGrid() *plotter.Grid {
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = faint, faint
	return grid
}

// legend names a panel's series. It stands below the panel, where it cannot
// cover any data.
type legend []legendEntry

type legendEntry struct {
	name   string
	thumbs []plot.Thumbnailer
}

func (l *legend) add(name string, thumbs ...plot.Thumbnailer) {
	if name != "" {
		*l = append(*l, legendEntry{name, thumbs})
	}
}

// drawBelow draws the legend in rows at the foot of c, and returns the rest of c.
func (l legend) drawBelow(c draw.Canvas) draw.Canvas {
	if len(l) == 0 {
		return c
	}
	const thumbWidth, rowHeight, gap = 20, 14, 4
	style := labelStyle(9, text.XLeft, text.YCenter)
	corners := make([]vg.Point, len(l)) // from the legend's top left
	var next vg.Point
	for i, entry := range l {
		width := thumbWidth + 4*gap + style.Width(entry.name)
		if next.X > 0 && next.X+width > c.Size().X {
			next = vg.Point{Y: next.Y - rowHeight}
		}
		corners[i] = next
		next.X += width
	}
	height := rowHeight - next.Y
	for i, entry := range l {
		left := c.Min.Add(corners[i]).Add(vg.Point{Y: height - rowHeight/2})
		box := draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{
			Min: left.Add(vg.Point{Y: -gap}), Max: left.Add(vg.Point{X: thumbWidth, Y: gap}),
		}}
		for _, thumb := range entry.thumbs {
			thumb.Thumbnail(&box)
		}
		c.FillText(style, left.Add(vg.Point{X: thumbWidth + gap}), entry.name)
	}
	return draw.Crop(c, 0, 0, height+gap, 0)
}
