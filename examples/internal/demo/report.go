package demo

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"os"
	"slices"
	"strconv"

	"github.com/sluice-p2p/sluice/internal/chart"
)

//go:embed report.html
var reportPage string

// picture is a figure of the report.
type picture struct {
	Caption string
	Source  template.URL
}

func writeReport(path string, o *Overlay, w *swarm, readings []reading, result summary) error {
	late := settled(readings)
	figures := []struct {
		caption string
		chart.Figure
	}{
		{
			"Arrows are the edges that messages follow. The darker a node, the nearer it ran to its capacity in the second half of the run.",
			chart.Figure{Panels: []chart.Panel{topology(o, w, &late, result.Capacity)}, Width: 840, Height: 480},
		},
		{
			"What the sources offered beyond what was accepted, they were made to hold back.",
			chart.Figure{Panels: overTime(readings, result.Capacity)},
		},
		{
			"What each source got through in the second half of the run. The sources all offered the same.",
			chart.Figure{Panels: []chart.Panel{shares(&late, w.sinks)}, Width: 840, Height: 260},
		},
	}
	content := struct {
		Summary  summary
		Pictures []picture
	}{Summary: result}
	for _, f := range figures {
		var image bytes.Buffer
		if err := f.Write(&image, chart.SVG); err != nil {
			return fmt.Errorf("-report: %w", err)
		}
		source := template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(image.Bytes()))
		content.Pictures = append(content.Pictures, picture{f.caption, source})
	}
	var page bytes.Buffer
	if err := template.Must(template.New("report").Parse(reportPage)).Execute(&page, content); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o644)
}

func topology(o *Overlay, w *swarm, p *period, capacity float64) chart.Graph {
	g := chart.Graph{Title: "Topology"}
	ids, edges := w.edges()
	for i, at := range o.Layout(ids, edges) {
		g.Nodes = append(g.Nodes, chart.Node{Label: strconv.Itoa(i), X: at.X, Y: at.Y, Heat: p.loads[i] / capacity})
		for _, j := range edges[i] {
			g.Links = append(g.Links, chart.Link{From: i, To: j})
		}
	}
	return g
}

func overTime(readings []reading, capacity float64) []chart.Panel {
	series := func(name string, value func(*period) float64) chart.Series {
		s := chart.Series{Name: name}
		for i := 1; i < len(readings); i++ {
			p := between(&readings[i-1], &readings[i])
			s.X, s.Y = append(s.X, readings[i].at.Sub(readings[0].at).Seconds()), append(s.Y, value(&p))
		}
		return s
	}
	seconds, rate := chart.Axis{Label: "seconds"}, chart.Axis{Label: "messages a second"}
	return []chart.Panel{
		chart.Lines{Title: "Load on the nodes", X: seconds, Y: rate, Series: []chart.Series{
			series("busiest node", (*period).load),
			series("mean", func(p *period) float64 { return mean(p.loads) }),
		}, References: []chart.Reference{{Label: "capacity", Value: capacity}}},
		chart.Lines{Title: "Traffic of all sources", X: seconds, Y: rate, Series: []chart.Series{
			series("offered", func(p *period) float64 { return p.offered }),
			series("accepted", func(p *period) float64 { return p.accepted }),
			series("delivered", func(p *period) float64 { return p.delivered }),
		}},
	}
}

// maxBars is the most sources whose bars have room for their labels.
const maxBars = 48

func shares(p *period, firstSource int) chart.Panel {
	title, rate := fmt.Sprintf("Shares (Jain's index %.3f)", p.fairness()), chart.Axis{Label: "delivered a second"}
	bars := chart.Bars{Title: title, Y: rate, Series: []chart.BarSeries{{Values: p.shares}}}
	ranked := chart.Series{Y: slices.Sorted(slices.Values(p.shares))}
	for i := range p.shares {
		bars.Groups, ranked.X = append(bars.Groups, strconv.Itoa(firstSource+i)), append(ranked.X, float64(i+1))
	}
	if len(p.shares) <= maxBars {
		return bars
	}
	return chart.Lines{Title: title, X: chart.Axis{Label: "sources, least served first"}, Y: rate, Series: []chart.Series{ranked}}
}

func mean(values []float64) (m float64) {
	for _, v := range values {
		m += v / float64(len(values))
	}
	return m
}
