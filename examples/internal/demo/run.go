package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// maxBaseline is the longest that the run without control sends.
const maxBaseline = 10 * time.Second

// trial is a finished run of a swarm.
type trial struct {
	summary  summary
	readings []reading
	ids      []peer.ID
	edges    [][]int
}

// runDemo overloads a whole overlay, does so again without control, and reports
// how both fared.
func runDemo(ctx context.Context, o *Overlay, s *settings, stdout io.Writer) error {
	if s.report != "" { // fail now, not after the run
		file, err := os.OpenFile(s.report, os.O_WRONLY|os.O_CREATE, 0o644)
		if err != nil {
			return fmt.Errorf("-report: %w", err)
		}
		file.Close()
	}
	progress := stdout
	if s.json {
		progress = io.Discard
	}
	t, err := runSwarm(ctx, o, s, progress)
	if err != nil {
		return err
	}
	baseline, err := runBaseline(ctx, o, *s, progress)
	if err != nil {
		return fmt.Errorf("under -law none: %w", err)
	}
	if baseline != nil {
		t.summary.Baseline = &baseline.summary
	}

	if s.json {
		err = json.NewEncoder(stdout).Encode(t.summary)
	} else {
		_, err = fmt.Fprintf(stdout, "\n%s", t.summary.text())
	}
	if err == nil && s.report != "" {
		err = writeReport(s.report, o, t, baseline)
	}
	if err == nil && t.summary.Pending > 0 {
		err = fmt.Errorf("%d messages are missing, and none has arrived for %v", t.summary.Pending, drainTimeout)
	}
	return err
}

// runBaseline returns nil if there is nothing to compare, or the user interrupts.
func runBaseline(ctx context.Context, o *Overlay, s settings, progress io.Writer) (t *trial, err error) {
	if s.law != "none" && ctx.Err() == nil {
		s.law, s.duration = "none", min(s.duration, maxBaseline)
		fmt.Fprintf(progress, "\nNow the same load under -law none, for %v.\n", s.duration)
		t, err = runSwarm(ctx, o, &s, io.Discard)
	}
	if ctx.Err() != nil {
		t, err = nil, nil
	}
	return t, err
}

func runSwarm(ctx context.Context, o *Overlay, s *settings, progress io.Writer) (t *trial, err error) {
	w, err := startSwarm(ctx, o, s)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, w.close()) }()

	offered := s.overload * o.Throughput(s.nodes, s.capacity)
	fmt.Fprintf(progress, "%s: %d nodes on loopback, each admitting %g messages a second, law %s, %.0f a second offered\n\n",
		o.Name, s.nodes, s.capacity, s.law, offered)
	readings, err := w.watch(ctx, s, offered, progress)
	if err != nil {
		return nil, err
	}
	if pending := w.read().pending(); pending > 0 {
		fmt.Fprintf(progress, "\nSending has stopped; waiting for %d messages on their way.\n", pending)
	}
	w.drain()
	t = &trial{summary: summarize(o, s, w, readings), readings: readings}
	t.ids, t.edges = w.edges()
	return t, nil
}

// watch offers the load for the duration. It takes a reading at the start,
// each second and at the end, and prints a line for each after the first.
func (w *swarm) watch(ctx context.Context, s *settings, perSecond float64, out io.Writer) ([]reading, error) {
	fmt.Fprintln(out, "  time  offered  accepted  delivered   busiest node's load  refused  dropped  queued  fairness")
	readings := []reading{w.read()}
	start := readings[0].at
	ctx, cancel := context.WithDeadline(ctx, start.Add(s.duration))
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- w.offer(ctx, perSecond) }()

	for next, finished := time.Second, false; !finished; next += time.Second {
		var tick <-chan time.Time
		if next+time.Second/2 <= s.duration { // a short last period would only be noise
			tick = time.After(time.Until(start.Add(next)))
		}
		select {
		case <-tick:
		case err := <-done:
			if finished = true; err != nil {
				return nil, err
			}
		}
		r := w.read()
		p := between(&readings[len(readings)-1], &r)
		readings = append(readings, r)
		fmt.Fprintf(out, "%5.1fs %8.0f %9.0f %10.0f %21s %8.0f %8.0f %7d %9.3f\n",
			r.at.Sub(start).Seconds(), p.offered, p.accepted, p.delivered,
			fmt.Sprintf("%.0f of %g, %3.0f%%", p.load(), s.capacity, 100*p.load()/s.capacity),
			p.refused, p.lost, r.queued, p.fairness())
	}
	return readings, nil
}
