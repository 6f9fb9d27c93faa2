package report

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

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
