package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
	"github.com/sluice-p2p/sluice/internal/chart"
)

// errUsage is a mistake in the flags that the flag package has explained already.
var errUsage = errors.New("bad usage")

// options are what the command line asks for.
type options struct {
	setup      trial.Setup
	workloads  []trial.Workload
	contenders []contender.Contender
	loopback   bool
	chart      string
	refresh    string
}

func parseFlags(args []string, stderr io.Writer) (o options, err error) {
	o.setup = trial.DefaultSetup()
	s := &o.setup
	f := flag.NewFlagSet("compare", flag.ContinueOnError)
	f.SetOutput(stderr)
	workloads := f.String("workloads", strings.Join(trial.WorkloadNames(), ","), "the workloads to play")
	contenders := f.String("contenders", strings.Join(contender.Names(), ","), "the contenders to play them against")
	f.IntVar(&s.Clients, "clients", s.Clients, "hosts that send; a quarter are light")
	f.IntVar(&s.Goroutines, "goroutines", s.Goroutines, "each heavy client sends from 1 to this many goroutines")
	f.Float64Var(&s.Capacity, "capacity", s.Capacity, "requests a second that the server can serve")
	f.IntVar(&s.Workers, "workers", s.Workers, "requests that the server serves at once")
	f.DurationVar(&s.MinRTT, "min-rtt", s.MinRTT, "the shortest round trip of a client")
	f.DurationVar(&s.MaxRTT, "max-rtt", s.MaxRTT, "the longest round trip of a client")
	f.DurationVar(&s.Backoff, "backoff", s.Backoff, "the pause before a rival's client first tries again")
	f.Float64Var(&s.RefusalCost, "refusal-cost", s.RefusalCost, "costly workload: the work of a refusal, in requests")
	f.Float64Var(&s.HoldCost, "hold-cost", s.HoldCost, "costly workload: the work of holding a stream for a second, in requests")
	f.DurationVar(&s.Settle, "settle", s.Settle, "the time from a workload's event to the measurement")
	f.DurationVar(&s.Measure, "measure", s.Measure, "the length of the measurement")
	f.Uint64Var(&s.Seed, "seed", s.Seed, "fixes the clients' delays, goroutines and arrival times")
	f.BoolVar(&o.loopback, "loopback", false, "play across real processes on loopback, on the real clock")
	f.StringVar(&o.chart, "chart", "compare.png", "draw the first workload in this .png or .svg `file`; empty for none")
	f.StringVar(&o.refresh, "refresh", "", "measure everything, and rewrite comparison.md and img/compare.png in this `directory`")

	switch err := f.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return o, err
	case err != nil:
		return o, errUsage
	case f.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case o.refresh != "" && f.NFlag() > 1:
		return o, errors.New("-refresh takes no other flag, since the page describes the defaults")
	}
	var workloadErr, contenderErr error
	o.workloads, workloadErr = lookUp(*workloads, trial.WorkloadNamed)
	o.contenders, contenderErr = lookUp(*contenders, contender.Named)
	return o, errors.Join(s.Validate(), workloadErr, contenderErr, checkChart(o.chart))
}

// checkChart reports a path that would fail only after the trials.
func checkChart(path string) error {
	if path == "" {
		return nil
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("-chart: %w", err)
	}
	_, err := chart.FormatOf(path)
	return err
}

// lookUp resolves a list of names with commas between them.
func lookUp[T trial.Workload | contender.Contender](list string, named func(string) (T, error)) (found []T, err error) {
	for name := range strings.SplitSeq(list, ",") {
		item, err := named(strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		found = append(found, item)
	}
	return found, nil
}
