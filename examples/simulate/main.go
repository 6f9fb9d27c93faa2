// Command simulate plays a congestion-control law in the round model of "A
// Loosely Self-stabilizing Protocol for Randomized Congestion Control with
// Logarithmic Memory", with the code that a real Server and Client run.
//
//	go run ./examples/simulate -law share -clients 1000000 -seeds 1
//	go run ./examples/simulate -law paper -clients 100 -chart paper.png
//	go run ./examples/simulate -loss 0.05 -delay 20 -event 2000:join=5000
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"

	"github.com/sluice-p2p/sluice/internal/sim"
)

func main() {
	o, err := parseFlags(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		fail(2, err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = simulate(ctx, o, os.Stdout, newProgress(os.Stderr, time.Now))
	stop()
	if err != nil {
		fail(1, err)
	}
}

func fail(status int, err error) {
	fmt.Fprintln(os.Stderr, "simulate:", err)
	os.Exit(status)
}

// simulate plays every seed, and writes what was asked for.
func simulate(ctx context.Context, o options, stdout io.Writer, progress *progress) error {
	runs := make([]run, o.seeds)
	for i := range runs {
		r := &runs[i]
		r.seed = o.firstSeed + uint64(i)
		var report func(sim.Progress)
		if !o.json {
			report = func(p sim.Progress) { progress.show(i+1, len(runs), p) }
		}
		var err error
		if r.Result, err = sim.Run(ctx, o.config, r.seed, report); err != nil {
			return fmt.Errorf("seed %d: %w", r.seed, cmp.Or(context.Cause(ctx), err))
		}
	}

	summary := summarize(o.config, runs)
	write := summary.writeText
	if o.json {
		write = summary.writeJSON
	}
	err := write(stdout)
	if o.csv != "" {
		err = errors.Join(err, saveCSV(o.csv, runs))
	}
	if o.chart != "" {
		err = errors.Join(err, saveChart(o.chart, o.config, runs[0]))
	}
	return err
}

// run is the result of one seed.
type run struct {
	sim.Result
	seed uint64
}
