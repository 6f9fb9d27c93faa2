package report

import (
	"fmt"
	"math"

	"github.com/sluice-p2p/sluice/internal/chart"
)

// SaveChart draws the match's main figures in a .png or .svg file.
func (m Match) SaveChart(path string) error {
	card := chart.Scorecard{Title: m.caption()}
	for _, c := range m.columns() {
		if c.title != "" {
			card.Columns = append(card.Columns, m.scores(c))
		}
	}
	for _, r := range m.Results {
		card.Rows = append(card.Rows, chart.ScoreRow{Name: r.Contender.Title, StandsOut: r.Contender.Ours})
	}
	const width, margins, rowHeight = 860, 85, 22
	return chart.Figure{Panels: []chart.Panel{card}, Width: width, Height: margins + rowHeight*float64(len(card.Rows))}.Save(path)
}

func (m Match) caption() string {
	network := fmt.Sprintf("round trips of %v to %v", m.Setup.MinRTT, m.Setup.MaxRTT)
	if m.Loopback {
		network = "on loopback"
	}
	return fmt.Sprintf("%s: %d libp2p clients, a server for %g requests a second, %s",
		m.Workload.Title, m.Setup.Clients, m.Setup.Capacity, network)
}

func (m Match) scores(c *column) chart.ScoreColumn {
	scores := chart.ScoreColumn{Heading: c.title, Note: c.note}
	for _, r := range m.Results {
		score := chart.Score{Value: c.value(r), Label: c.text(r)}
		if math.IsNaN(score.Value) {
			score.Value = 0
		}
		scores.Scores = append(scores.Scores, score)
	}
	return scores
}
