// Package report presents trials as Markdown tables and as a chart.
package report

import (
	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

// Match is one workload's trials.
type Match struct {
	Setup    trial.Setup
	Workload trial.Workload
	Loopback bool
	Results  []Result
}

// Result is one contender's trial.
type Result struct {
	Contender contender.Contender
	trial.Figures
}
