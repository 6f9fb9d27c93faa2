package report

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// Table returns matches as one Markdown table, with the columns of them all. If
// there are several, each comes under its workload's name.
func Table(matches ...Match) string {
	var columns []*column
	headings := []string{"Contender"}
	for _, m := range matches {
		for _, c := range m.columns() {
			if !slices.Contains(columns, c) {
				columns, headings = append(columns, c), append(headings, c.heading)
			}
		}
	}
	rows := [][]string{headings}
	for _, m := range matches {
		if len(matches) > 1 {
			rows = append(rows, append([]string{"**`" + m.Workload.Name + "`**"}, make([]string, len(columns))...))
		}
		for _, r := range m.Results {
			row := []string{r.Contender.Title}
			for _, c := range columns {
				row = append(row, c.text(r))
			}
			rows = append(rows, row)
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
