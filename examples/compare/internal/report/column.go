package report

import (
	"fmt"
	"math"
	"time"
)

// column is one figure of a result.
type column struct {
	heading string
	// title and note head it in a chart. Without a title it is not drawn.
	title, note string
	format      string
	value       func(Result) float64 // NaN if there is none
}

const (
	percent, milliseconds = "%.1f%%", "%.0f ms"
	more, less, fewer     = "more is better", "less is better", "fewer is better"
)

var (
	used     = &column{"Used", "Capacity used", more, percent, func(r Result) float64 { return 100 * r.Used }}
	refused  = &column{"Refused", "Attempts refused", fewer, percent, func(r Result) float64 { return 100 * r.Refused }}
	fairness = &column{"Fairness", "Fairness", "Jain's index; 1 is best", "%.4f", func(r Result) float64 { return r.Fairness }}
	delay    = &column{"Light p99", "Light clients' wait", "p99; " + less, milliseconds, func(r Result) float64 { return 1000 * r.LightDelay.Seconds() }}
	held     = &column{"Held", "Streams held", "at the server; " + fewer, "%.0f", func(r Result) float64 { return r.Held }}
	answered = &column{"Answered", "Requests answered", more, percent, func(r Result) float64 { return 100 * r.Answered }}
	light    = &column{"Light answered", "Light clients answered", more, percent, func(r Result) float64 { return 100 * r.LightAnswered }}
	inTime   = &column{"In time", "Capacity in time", more, percent, func(r Result) float64 { return 100 * r.InTime }}
	median   = &column{"Median", "Median answer", less, milliseconds, func(r Result) float64 { return r.ifAnswered(r.Median) }}
	p99      = &column{"p99", "p99 answer", less, milliseconds, func(r Result) float64 { return r.ifAnswered(r.P99) }}
	settles  = &column{heading: "Settles", format: "%.2f s", value: func(r Result) float64 { return r.Settled.Seconds() }}
	early    = &column{heading: "Refused early", format: percent, value: func(r Result) float64 { return 100 * r.RefusedEarly }}
	kept     = &column{heading: "Share kept", format: percent, value: func(r Result) float64 { return 100 * r.ShareKept }}
	memory   = &column{heading: "Memory", format: "%.1f MiB", value: func(r Result) float64 { return float64(r.Memory) / (1 << 20) }}
)

// ifAnswered returns the time of an answer in milliseconds, if there was any.
func (r Result) ifAnswered(d time.Duration) float64 {
	if r.Answered == 0 {
		return math.NaN()
	}
	return 1000 * d.Seconds()
}

func (c *column) text(r Result) string {
	if value := c.value(r); !math.IsNaN(value) {
		return fmt.Sprintf(c.format, value)
	}
	return "none"
}

// columns returns the figures that mean something in this match.
func (m Match) columns() []*column {
	columns := []*column{used, refused, fairness, delay, held, settles, early}
	switch w := m.Workload; {
	case w.CPU: // the meter cannot see what waits for a core
		return []*column{used, refused, fairness, delay}
	case w.Bursts:
		columns = []*column{answered, refused, median, p99}
	case w.Impatient:
		columns = []*column{inTime, light, median, held}
	case w.Once:
		columns = append(columns, answered)
	case w.Flood:
		columns = append(columns, kept)
	}
	if m.Loopback {
		columns = append(columns, memory)
	}
	return columns
}
