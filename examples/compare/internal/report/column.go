package report

import "fmt"

// column is one figure of a result.
type column struct {
	heading string
	format  string
	value   func(Result) float64
}

var (
	used     = column{"Used", "%.1f%%", func(r Result) float64 { return 100 * r.Used }}
	refused  = column{"Refused", "%.1f%%", func(r Result) float64 { return 100 * r.Refused }}
	fairness = column{"Fairness", "%.4f", func(r Result) float64 { return r.Fairness }}
	delay    = column{"Light p99", "%.0f ms", func(r Result) float64 { return 1000 * r.LightDelay.Seconds() }}
	held     = column{"Held", "%.0f", func(r Result) float64 { return r.Held }}
	settles  = column{"Settles", "%.2f s", func(r Result) float64 { return r.Settled.Seconds() }}
	early    = column{"Refused early", "%.1f%%", func(r Result) float64 { return 100 * r.RefusedEarly }}
	kept     = column{"Share kept", "%.1f%%", func(r Result) float64 { return 100 * r.ShareKept }}
	memory   = column{"Memory", "%.1f MiB", func(r Result) float64 { return float64(r.Memory) / (1 << 20) }}
)

func (c column) text(r Result) string { return fmt.Sprintf(c.format, c.value(r)) }

// columns returns the figures that mean something in this match.
func (m Match) columns() []column {
	columns := []column{used, refused, fairness, delay, held, settles, early}
	if m.Workload.Flood {
		columns = append(columns, kept)
	}
	if m.Loopback {
		columns = append(columns, memory)
	}
	return columns
}
