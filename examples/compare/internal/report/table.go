package report

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// column is one figure of a result, as text.
type column struct {
	heading string
	text    func(Result) string
}

var (
	used     = column{"Used", func(r Result) string { return percent(r.Used) }}
	refused  = column{"Refused", func(r Result) string { return percent(r.Refused) }}
	fairness = column{"Fairness", func(r Result) string { return fmt.Sprintf("%.4f", r.Fairness) }}
	delay    = column{"Light p99", func(r Result) string { return fmt.Sprintf("%.0f ms", milliseconds(r.LightDelay)) }}
	held     = column{"Held", func(r Result) string { return fmt.Sprintf("%.0f", r.Held) }}
	kept     = column{"Share kept", func(r Result) string { return percent(r.ShareKept) }}
	early    = column{"Refused early", func(r Result) string { return percent(r.RefusedEarly) }}
	memory   = column{"Memory", func(r Result) string { return fmt.Sprintf("%.1f MiB", float64(r.Memory)/(1<<20)) }}
)

func percent(part float64) string          { return fmt.Sprintf("%.1f%%", 100*part) }
func milliseconds(d time.Duration) float64 { return 1000 * d.Seconds() }

func (m Match) columns() []column {
	settled := column{"Settles", func(r Result) string {
		if r.Settled > m.Setup.Settle {
			return "no"
		}
		return fmt.Sprintf("%.2f s", r.Settled.Seconds())
	}}
	columns := []column{used, refused, fairness, delay, held, settled, early}
	if m.Workload.Flood {
		columns = append(columns, kept)
	}
	if m.Loopback {
		columns = append(columns, memory)
	}
	return columns
}

// Table returns the match as a Markdown table.
func (m Match) Table() string {
	rows := [][]string{{"Contender"}}
	for _, r := range m.Results {
		rows = append(rows, []string{r.Contender.Title})
	}
	for _, c := range m.columns() {
		rows[0] = append(rows[0], c.heading)
		for i, r := range m.Results {
			rows[i+1] = append(rows[i+1], c.text(r))
		}
	}
	return Markdown(rows)
}

// Markdown returns a table that also lines up as plain text. The first row has
// the headings, the first column the names, and the rest are figures.
func Markdown(rows [][]string) string {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell), len("--:"))
		}
	}
	rule := []string{strings.Repeat("-", widths[0])}
	for _, width := range widths[1:] {
		rule = append(rule, strings.Repeat("-", width-1)+":")
	}
	var b strings.Builder
	for _, row := range append([][]string{rows[0], rule}, rows[1:]...) {
		fmt.Fprintf(&b, "| %-*s |", widths[0], row[0])
		for i, cell := range row[1:] {
			fmt.Fprintf(&b, " %*s |", widths[i+1], cell)
		}
		b.WriteByte('\n')
	}
	return b.String()
}
