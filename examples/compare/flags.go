package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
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
	sections   []section
}

func parseFlags(args []string, stderr io.Writer) (o options, err error) {
	o.setup = trial.DefaultSetup()
	s := &o.setup
	f := flag.NewFlagSet("compare", flag.ContinueOnError)
	f.SetOutput(stderr)
	workloads := f.String("workloads", strings.Join(virtualWorkloads(), ","), "the workloads to play; with -loopback there is also cpu")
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
	f.DurationVar(&s.Burst, "burst", s.Burst, "burst and slots workloads: how long the server needs for one burst")
	f.DurationVar(&s.Deadline, "deadline", s.Deadline, "deadline workload: the time after which a client gives a request up")
	f.DurationVar(&s.Settle, "settle", s.Settle, "the time from a workload's event to the measurement")
	f.DurationVar(&s.Measure, "measure", s.Measure, "the length of the measurement")
	f.Uint64Var(&s.Seed, "seed", s.Seed, "fixes the clients' delays, goroutines and arrival times")
	f.BoolVar(&o.loopback, "loopback", false, "play across real processes on loopback, on the real clock")
	f.StringVar(&o.chart, "chart", "compare.png", "draw the first workload in this .png or .svg `file`; empty for none")
	f.StringVar(&o.refresh, "refresh", "", "measure everything, and rewrite comparison.md and img/compare.png in this `directory`")
	only := f.String("sections", strings.Join(sectionNames(), ","), "with -refresh: the tables to measure")

	switch err := f.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return o, err
	case err != nil:
		return o, errUsage
	case f.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	}
	var workloadErr, contenderErr, sectionErr error
	o.sections, sectionErr = lookUp(*only, sectionNamed)
	o.workloads, workloadErr = lookUp(*workloads, trial.WorkloadNamed)
	o.contenders, contenderErr = lookUp(*contenders, contender.Named)
	return o, errors.Join(checkRefresh(f, o.refresh), s.Validate(), workloadErr, contenderErr, sectionErr, o.checkCPU(), checkChart(o.chart))
}

// checkRefresh reports a flag that would be ignored.
func checkRefresh(f *flag.FlagSet, refresh string) (err error) {
	f.Visit(func(given *flag.Flag) {
		switch {
		case given.Name == "sections" && refresh == "":
			err = errors.New("-sections needs -refresh")
		case given.Name != "sections" && given.Name != "refresh" && refresh != "":
			err = errors.New("-refresh takes no other flag than -sections, since each table has its own command")
		}
	})
	return err
}

// virtualWorkloads names the workloads that can be played in virtual time.
func virtualWorkloads() (names []string) {
	for _, w := range trial.Workloads() {
		if !w.CPU {
			names = append(names, w.Name)
		}
	}
	return names
}

// checkCPU reports a workload of real work that lacks the real clock, or the cores.
func (o options) checkCPU() error {
	switch {
	case !slices.ContainsFunc(o.workloads, func(w trial.Workload) bool { return w.CPU }):
		return nil
	case !o.loopback:
		return errors.New("the cpu workload needs -loopback, since real work takes no virtual time")
	case o.setup.Workers > runtime.NumCPU():
		return fmt.Errorf("the cpu workload needs a core for each worker: -workers must be at most %d, got %d", runtime.NumCPU(), o.setup.Workers)
	}
	return nil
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
func lookUp[T trial.Workload | contender.Contender | section](list string, named func(string) (T, error)) (found []T, err error) {
	for name := range strings.SplitSeq(list, ",") {
		item, err := named(strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		found = append(found, item)
	}
	return found, nil
}
