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

func writeReport(path string, o *Overlay, t, baseline *trial) error {
	trials := []*trial{t}
	if baseline != nil {
		trials = append(trials, baseline)
	}
	figures := []struct {
		caption string
		chart.Figure
	}{
		{
			"Arrows are the edges of the overlay. The darker a node, the nearer it ran to its capacity in the second half of the run.",
			chart.Figure{Panels: []chart.Panel{topology(o, t)}, Width: 840, Height: 480},
		},
		{
			"What the sources offered beyond what was accepted, they were made to hold back. What was accepted and not delivered is lost.",
			chart.Figure{Panels: overTime(trials), Width: 840 / float64(len(trials)+1), Height: 260},
		},
		{
			"What each source got through in the second half of the run. The sources all offered the same.",
			chart.Figure{Panels: shares(trials, o.Sinks), Columns: 1, Width: 840, Height: 200},
		},
	}
	content := struct {
		Summary  summary
		Pictures []picture
	}{Summary: t.summary}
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

func topology(o *Overlay, t *trial) chart.Graph {
	g := chart.Graph{Title: "Topology"}
	p, edges := settled(t.readings), t.edges
	for i, at := range o.Layout(t.ids, edges) {
		g.Nodes = append(g.Nodes, chart.Node{Label: strconv.Itoa(i), X: at.X, Y: at.Y, Heat: p.loads[i] / t.summary.Capacity})
		for _, j := range edges[i] {
			g.Links = append(g.Links, chart.Link{From: i, To: j})
		}
	}
	return g
}

// series returns a value for each period of the run.
func (t *trial) series(name string, value func(*period) float64) chart.Series {
	s := chart.Series{Name: name}
	for i := 1; i < len(t.readings); i++ {
		p := between(&t.readings[i-1], &t.readings[i])
		s.X, s.Y = append(s.X, t.readings[i].at.Sub(t.readings[0].at).Seconds()), append(s.Y, value(&p))
	}
	return s
}

func (t *trial) name() string { return "law " + t.summary.Law }

func overTime(trials []*trial) []chart.Panel {
	seconds, rate := chart.Axis{Label: "seconds"}, chart.Axis{Label: "messages a second"}
	load := chart.Lines{
		Title: "Load on the busiest node", X: seconds, Y: rate,
		References: []chart.Reference{{Label: "capacity", Value: trials[0].summary.Capacity}},
	}
	var traffic []chart.Panel
	for _, t := range trials {
		load.Series = append(load.Series, t.series(t.name(), (*period).load))
		traffic = append(traffic, chart.Lines{Title: "Traffic under " + t.name(), X: seconds, Y: rate, Series: []chart.Series{
			t.series("offered", func(p *period) float64 { return p.offered }),
			t.series("accepted", func(p *period) float64 { return p.accepted }),
			t.series("delivered", func(p *period) float64 { return p.delivered }),
		}})
	}
	return append(traffic, load)
}

// maxBars is the most sources whose bars have room for their labels.
const maxBars = 48

func shares(trials []*trial, firstSource int) (panels []chart.Panel) {
	for _, t := range trials {
		p := settled(t.readings)
		title := fmt.Sprintf("Shares under %s (Jain's index %.3f)", t.name(), p.fairness())
		rate := chart.Axis{Label: "delivered a second"}
		bars := chart.Bars{Title: title, Y: rate, Series: []chart.BarSeries{{Values: p.shares}}}
		ranked := chart.Series{Y: slices.Sorted(slices.Values(p.shares))}
		for i := range p.shares {
			bars.Groups, ranked.X = append(bars.Groups, strconv.Itoa(firstSource+i)), append(ranked.X, float64(i+1))
		}
		if len(p.shares) <= maxBars {
			panels = append(panels, bars)
		} else {
			panels = append(panels, chart.Lines{Title: title, X: chart.Axis{Label: "sources, least served first"}, Y: rate, Series: []chart.Series{ranked}})
		}
	}
	return panels
}
