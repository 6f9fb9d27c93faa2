package chart

import (
	"fmt"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Graph is a node-link picture. The caller places the nodes, in any units.
type Graph struct {
	Title string
	Nodes []Node
	Links []Link
}

// Node is a disc with a label of two or three characters.
type Node struct {
	Label string
	X, Y  float64
	Heat  float64 // shades the disc, from pale at 0 to orange at 1
}

// Link is an arrow between two nodes, given by their indexes.
type Link struct {
	From, To int
	Weight   float64 // thickens the arrow, from a hairline at 0 to bold at 1
}

const nodeRadius = 9

func (g Graph) build() (*plot.Plot, legend, error) {
	p := newPlot(g.Title)
	p.HideAxes()
	for _, node := range g.Nodes {
		if err := (Axis{Label: "position and heat"}).check(node.X, node.Y, node.Heat); err != nil {
			return nil, nil, fmt.Errorf("node %q: %w", node.Label, err)
		}
		p.X.Min, p.X.Max = min(p.X.Min, node.X), max(p.X.Max, node.X)
		p.Y.Min, p.Y.Max = min(p.Y.Min, node.Y), max(p.Y.Max, node.Y)
	}
	for _, link := range g.Links {
		if min(link.From, link.To) < 0 || max(link.From, link.To) >= len(g.Nodes) {
			return nil, nil, fmt.Errorf("link from %d to %d leaves the %d nodes", link.From, link.To, len(g.Nodes))
		}
		if math.IsNaN(link.Weight) {
			return nil, nil, fmt.Errorf("link from %d to %d has weight NaN", link.From, link.To)
		}
	}
	p.Add(graphPicture(g))
	return p, nil, nil
}

type graphPicture Graph

// Plot implements plot.Plotter.
func (g graphPicture) Plot(c draw.Canvas, p *plot.Plot) {
	c = draw.Crop(c, nodeRadius, -nodeRadius, nodeRadius, -nodeRadius)
	toX, toY := p.Transforms(&c)
	centre := func(node Node) vg.Point { return vg.Point{X: toX(node.X), Y: toY(node.Y)} }
	for _, link := range g.Links {
		drawArrow(c, centre(g.Nodes[link.From]), centre(g.Nodes[link.To]), vg.Length(0.4+2*unit(link.Weight)))
	}
	for _, node := range g.Nodes {
		c.DrawGlyphNoClip(draw.GlyphStyle{Color: heatColor(node.Heat), Radius: nodeRadius, Shape: draw.CircleGlyph{}}, centre(node))
		c.DrawGlyphNoClip(draw.GlyphStyle{Color: muted, Radius: nodeRadius, Shape: draw.RingGlyph{}}, centre(node))
		c.FillText(labelStyle(8, text.XCenter, text.YCenter), centre(node), node.Label)
	}
}

// drawArrow draws from one node's centre to the other's rim.
func drawArrow(c draw.Canvas, from, to vg.Point, width vg.Length) {
	span := to.Sub(from)
	length := vg.Length(math.Hypot(float64(span.X), float64(span.Y)))
	if length <= 2*nodeRadius {
		return // the discs would hide it
	}
	along := span.Scale(1 / length)
	across := vg.Point{X: -along.Y, Y: along.X}.Scale(1.5 + width)
	tip := to.Sub(along.Scale(nodeRadius))
	neck := tip.Sub(along.Scale(5 + width))
	c.StrokeLines(draw.LineStyle{Color: muted, Width: width}, []vg.Point{from, neck})
	c.FillPolygon(muted, []vg.Point{tip, neck.Add(across), neck.Sub(across)})
}

func heatColor(heat float64) color.Color {
	mix := func(cold, hot float64) uint8 { return uint8(cold + (hot-cold)*unit(heat)) }
	return color.RGBA{mix(0xe8, 0xf0), mix(0xf1, 0x78), mix(0xf8, 0x20), 0xff}
}

func unit(x float64) float64 { return min(max(x, 0), 1) }
