package demo

import (
	"fmt"
	"strings"
)

// summary is the result of a run, and the object that -json prints.
type summary struct {
	Overlay  string  `json:"overlay"`
	Law      string  `json:"law"`
	Nodes    int     `json:"nodes"`
	Capacity float64 `json:"capacity"`
	Seconds  float64 `json:"seconds"`

	// Source messages, over the whole run and the drain after it.
	Offered   uint64 `json:"offered"`
	Accepted  uint64 `json:"accepted"`
	Delivered uint64 `json:"delivered"`
	Dropped   uint64 `json:"dropped"`
	Pending   uint64 `json:"pending"`
	// Refused counts the times that a server had a message wait and try again.
	Refused  uint64  `json:"refused"`
	MeanHops float64 `json:"mean_hops"`

	// The second half of the run.
	Goodput  float64 `json:"goodput"`  // messages delivered a second
	Load     float64 `json:"load"`     // at the busiest node, as a fraction of its capacity
	Fairness float64 `json:"fairness"` // Jain's index over the sources
	Delay    float64 `json:"delay"`    // mean seconds from acceptance to delivery

	// Baseline is the same load under -law none, unless this run was that or was interrupted.
	Baseline *summary `json:"baseline,omitempty"`
}

func summarize(o *Overlay, s *settings, w *swarm, readings []reading) summary {
	final, late := w.read(), settled(readings)
	return summary{
		Overlay: o.Name, Law: s.law, Nodes: s.nodes, Capacity: s.capacity,
		Seconds: readings[len(readings)-1].at.Sub(readings[0].at).Seconds(),
		Offered: final.accepted + final.heldBack, Accepted: final.accepted, Delivered: final.delivered,
		Dropped: final.lost, Pending: final.pending(), Refused: final.refused,
		MeanHops: float64(w.hops.Load()) / float64(max(final.delivered, 1)),
		Goodput:  late.delivered, Load: late.load() / s.capacity, Fairness: late.fairness(),
		Delay: late.delay.Seconds(),
	}
}

func (s summary) String() string {
	return fmt.Sprintf(`Of %d messages offered, %d were held back at their sources and %d accepted.
Of those, %d were delivered, in %.1f hops on average, and %d dropped. Servers refused %d attempts.
In the second half: %.0f delivered a second, busiest node at %.0f%% of capacity, fairness %.3f (Jain's index).
`, s.Offered, s.Offered-s.Accepted, s.Accepted, s.Delivered, s.MeanHops, s.Dropped, s.Refused, s.Goodput, 100*s.Load, s.Fairness)
}

// Comparison returns the rows of a table that sets the run beside its baseline, if any.
func (s summary) Comparison() (rows [][3]string) {
	if s.Baseline == nil {
		return nil
	}
	row := func(name, format string, value func(*summary) float64) {
		rows = append(rows, [3]string{name, fmt.Sprintf(format, value(&s)), fmt.Sprintf(format, value(s.Baseline))})
	}
	percent := func(part, whole uint64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }
	rows = append(rows, [3]string{"the same load under", "-law " + s.Law, "-law " + s.Baseline.Law})
	row("held back at the source", "%.0f%%", func(s *summary) float64 { return percent(s.Offered-s.Accepted, s.Offered) })
	row("accepted, and then lost", "%.0f%%", func(s *summary) float64 { return percent(s.Dropped, s.Accepted) })
	row("delivered a second", "%.0f", func(s *summary) float64 { return s.Goodput })
	row("fairness between sources", "%.3f", func(s *summary) float64 { return s.Fairness })
	row("load on the busiest node", "%.0f%%", func(s *summary) float64 { return 100 * s.Load })
	row("mean delay", "%.0f ms", func(s *summary) float64 { return 1000 * s.Delay })
	return rows
}

// text returns the summary and the comparison, for a terminal.
func (s summary) text() string {
	var b strings.Builder
	b.WriteString(s.String())
	for _, row := range s.Comparison() {
		fmt.Fprintf(&b, "\n%-24s %12s %12s", row[0], row[1], row[2])
	}
	return strings.TrimSuffix(b.String(), "\n") + "\n"
}
