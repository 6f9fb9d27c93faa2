package report

import (
	"fmt"

	"github.com/sluice-p2p/sluice/internal/chart"
)

// SaveChart draws the match's main figures in a .png or .svg file.
func (m Match) SaveChart(path string) error {
	card := chart.Scorecard{Title: m.caption(), Columns: []chart.ScoreColumn{
		m.scores(used, "Capacity used", "more is better"),
		m.scores(fairness, "Fairness", "Jain's index; 1 is best"),
		m.scores(refused, "Attempts refused", "fewer is better"),
		m.scores(delay, "Light senders' wait", "p99; less is better"),
		m.scores(held, "Streams held", "at the server; fewer is better"),
	}}
	for _, r := range m.Results {
		card.Rows = append(card.Rows, chart.ScoreRow{Name: r.Contender.Title, StandsOut: r.Contender.Ours})
	}
	const width, margins, rowHeight = 780, 85, 24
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

func (m Match) scores(c column, heading, note string) chart.ScoreColumn {
	scores := chart.ScoreColumn{Heading: heading, Note: note}
	for _, r := range m.Results {
		scores.Scores = append(scores.Scores, chart.Score{Value: c.value(r), Label: c.text(r)})
	}
	return scores
}
