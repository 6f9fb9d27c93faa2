package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/sim"
)

const maxSeeds = 10_000

const about = `Usage: simulate [flags]

Plays a law in the paper's round model, and measures the rounds until the state
is safe: the load P is in [low, high], and every client's p is at least P/2n.

`

type options struct {
	config     sim.Config // resolved
	seeds      int
	firstSeed  uint64
	json       bool
	csv, chart string // paths
}

// parseFlags reads the command line. It writes to help only if asked for that.
func parseFlags(args []string, help io.Writer) (options, error) {
	o := options{config: sim.Default(sim.Share, 1000)}
	flags := o.flagSet()
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(help)
		_, _ = io.WriteString(help, about) // PrintDefaults reports no error either
		flags.PrintDefaults()
		return o, err
	case err != nil:
		return o, fmt.Errorf("%w; -help lists the flags", err)
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	case o.seeds < 1 || o.seeds > maxSeeds:
		return o, fmt.Errorf("seeds must be from 1 to %d, got %d", maxSeeds, o.seeds)
	}
	if err := o.checkPaths(); err != nil {
		return o, err
	}
	o.config.Trace = o.csv != "" || o.chart != ""
	var err error
	o.config, err = o.config.Resolve()
	return o, err
}

func (o *options) flagSet() *flag.FlagSet {
	c, f := &o.config, flag.NewFlagSet("simulate", flag.ContinueOnError)
	f.SetOutput(io.Discard)

	f.StringVar((*string)(&c.Law), "law", string(c.Law), "share, paper, or a yardstick: aimd, or oracle (a server that knows n)")
	f.StringVar((*string)(&c.Start), "start", string(c.Start), "flood, starved, skewed, even or arbitrary")
	f.IntVar(&c.Clients, "clients", c.Clients, "n, the number of clients")

	f.IntVar(&c.Slots, "sigma", c.Slots, "σ, the pings that the server takes in a round")
	f.Float64Var(&c.Low, "low", c.Low, "L, the least load that counts as busy")
	f.Float64Var(&c.High, "high", c.High, "R, the greatest load that counts as busy")
	f.Float64Var(&c.Ceiling, "pmax", c.Ceiling, "p̂, the probability of a flooding client")
	f.Float64Var(&c.Least, "pmin", 0, "p_min, the probability of a starved client, such as 1e-6 or 0x1p-60 (default pmax/100n)")

	f.IntVar(&c.Window, "delta", 0, "Δ, the window in rounds (default ⌈8 log₂ N⌉)")
	f.IntVar(&c.NetworkSize, "size", 0, "N, the estimate of n that the server is given (default n)")
	f.StringVar((*string)(&c.Estimator), "estimator", string(c.Estimator), "where N comes from: given, nearest or table")
	f.Uint64Var(&c.Silence, "silence", 0, "the most `rounds` that Share keeps a client waiting (default 12000, or n if more)")

	f.Float64Var(&c.Loss, "loss", 0, "the chance that a ping is lost, and that an answer is; the band applies to the load that arrives")
	f.IntVar(&c.Delay, "delay", 0, "the `rounds` that an answer takes")
	f.Func("event", "an `event`: ROUND:join=CLIENTS, ROUND:leave=CLIENTS or ROUND:corrupt; may be repeated", func(text string) error {
		event, err := sim.ParseEvent(text)
		c.Events = append(c.Events, event)
		return err
	})

	f.Uint64Var(&c.Horizon, "max-rounds", 0, "give up this many `rounds` after the last event (default 1e8 for paper, else 100 × silence)")
	f.Uint64Var(&c.Watch, "watch", 1000, "go on for this many `rounds` from the first safe state")
	f.IntVar(&o.seeds, "seeds", 5, "the number of runs")
	f.Uint64Var(&o.firstSeed, "seed", 1, "the seed of the first run")

	f.BoolVar(&o.json, "json", false, "print one JSON object, and no progress")
	f.StringVar(&o.csv, "csv", "", "write samples of every run to this `file`")
	f.StringVar(&o.chart, "chart", "", "draw the first run in this .png or .svg `file`")
	return f
}

// checkPaths finds the mistakes that would otherwise show only after a long run.
func (o *options) checkPaths() error {
	if _, err := chart.FormatOf(o.chart); o.chart != "" && err != nil {
		return err
	}
	for _, path := range []string{o.csv, o.chart} {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
	}
	return nil
}
