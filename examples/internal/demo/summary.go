package demo

import "fmt"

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

	remark string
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
		remark: o.Remark,
	}
}

func (s summary) String() string {
	return fmt.Sprintf(`Of %d messages offered, %d were held back at their sources and %d accepted.
Of those, %d were delivered, in %.1f hops on average, and %d dropped. Servers refused %d attempts.
In the second half: %.0f delivered a second, busiest node at %.0f%% of capacity, fairness %.3f (Jain's index).
`, s.Offered, s.Offered-s.Accepted, s.Accepted, s.Delivered, s.MeanHops, s.Dropped, s.Refused, s.Goodput, 100*s.Load, s.Fairness) + s.remark
}
