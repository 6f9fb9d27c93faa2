package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/sluice-p2p/sluice/internal/sim"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// summary is what the command prints. Rounds are nil where no safe state came.
type summary struct {
	Law       sim.Law       `json:"law"`
	Start     sim.Start     `json:"start"`
	Clients   int           `json:"clients"`
	Sigma     int           `json:"sigma"`
	Low       float64       `json:"low"`
	High      float64       `json:"high"`
	Estimator sim.Estimator `json:"estimator"`
	Delta     int           `json:"delta,omitzero"` // unless it follows an estimator
	MaxRounds uint64        `json:"max_rounds"`

	Seeds        int          `json:"seeds"`
	Converged    int          `json:"converged"`
	MedianRounds *uint64      `json:"median_rounds"` // the lower of two middle values
	Runs         []runSummary `json:"runs"`

	events []sim.Event
}

type runSummary struct {
	Seed    uint64  `json:"seed"`
	Rounds  *uint64 `json:"rounds"`
	Watched uint64  `json:"watched_rounds"`
	Unsafe  uint64  `json:"unsafe_rounds"`
	Pings   uint64  `json:"pings"`
	Shed    uint64  `json:"shed"`
	Load    float64 `json:"final_load"`
	Least   float64 `json:"final_least_share"`
	Size    float64 `json:"final_size"`
}

func summarize(c sim.Config, runs []run) summary {
	s := summary{
		Law: c.Law, Start: c.Start, Clients: c.Clients, Sigma: c.Slots, Low: c.Low, High: c.High,
		Estimator: c.Estimator, Delta: c.Window, MaxRounds: c.Horizon, Seeds: len(runs), events: c.Events,
	}
	rounds := make([]uint64, len(runs))
	for i, r := range runs {
		rounds[i] = r.Rounds
		s.Runs = append(s.Runs, runSummary{
			Seed: r.seed, Watched: r.Watched, Unsafe: r.Unsafe, Pings: r.Pings, Shed: r.Shed,
			Load: r.Final.Load, Least: leastShare(r.Final), Size: r.Final.Size,
		})
		if r.Converged {
			s.Converged++
			s.Runs[i].Rounds = &rounds[i]
		}
	}
	if 2*s.Converged >= len(runs) {
		s.MedianRounds = new(stats.Quantile(rounds, 0.5))
	}
	return s
}

// leastShare returns the smallest p as a part of P/n.
func leastShare(s sim.Sample) float64 { return s.Least * float64(s.Clients) / s.Load }

func (s summary) writeJSON(w io.Writer) error { return json.NewEncoder(w).Encode(s) }

func (s summary) writeText(w io.Writer) error {
	var text strings.Builder
	window := "Δ = " + strconv.Itoa(s.Delta)
	if s.Delta == 0 {
		window = fmt.Sprintf("Δ from the %s estimator", s.Estimator)
	}
	fmt.Fprintf(&text, "Law %s, start %s, n = %d, σ = %d, band [%g, %g], %s\n", s.Law, s.Start, s.Clients, s.Sigma, s.Low, s.High, window)
	if len(s.events) > 0 {
		fmt.Fprintf(&text, "Rounds count from the last of the events %v\n", s.events)
	}

	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "\nseed\trounds\tthen unsafe\tpings\tshed\tfinal P\tleast p ÷ (P/n)\tN\t\n")
	for _, r := range s.Runs {
		fmt.Fprintf(table, "%d\t%s\t%d of %d\t%d\t%.1f%%\t%.2f\t%.2f\t%.0f\t\n", r.Seed, s.rounds(r.Rounds),
			r.Unsafe, r.Watched, r.Pings, 100*float64(r.Shed)/float64(max(r.Pings, 1)), r.Load, r.Least, r.Size)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(&text, "\nMedian: %s rounds until P is in the band and every p ≥ P/2n. %d of %d runs got there.\n",
		s.rounds(s.MedianRounds), s.Converged, s.Seeds)
	_, err := io.WriteString(w, text.String())
	return err
}

func (s summary) rounds(rounds *uint64) string {
	if rounds == nil {
		return "over " + strconv.FormatUint(s.MaxRounds, 10)
	}
	return strconv.FormatUint(*rounds, 10)
}
