// Command compare plays the same workloads against Sluice and against what a
// libp2p user would pick instead, and reports them as tables and a chart.
// docs/comparison.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/sluice-p2p/sluice/examples/compare/internal/report"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

func main() {
	trial.PlayRole()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	interrupted := ctx.Err() != nil
	stop()
	switch {
	case err == nil || errors.Is(err, flag.ErrHelp):
	case interrupted:
		os.Exit(130)
	case errors.Is(err, errUsage):
		os.Exit(2)
	default:
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parseFlags(args, stderr)
	if err != nil {
		return err
	}
	if o.refresh != "" {
		return refresh(ctx, o, stdout)
	}
	matches, err := playAll(ctx, o, stdout)
	if err != nil || o.chart == "" {
		return err
	}
	if err := matches[0].SaveChart(o.chart); err != nil {
		return err
	}
	_, err = fmt.Fprintln(stdout, "The chart is in", o.chart)
	return err
}

// playAll plays the workloads in turn, and prints each one's table.
func playAll(ctx context.Context, o options, stdout io.Writer) (matches []report.Match, err error) {
	for _, w := range o.workloads {
		fmt.Fprintf(stdout, "%s\n\n", w.Title)
		m, err := play(ctx, o, w)
		if err != nil {
			return nil, err
		}
		fmt.Fprintln(stdout, report.Table(m))
		matches = append(matches, m)
	}
	return matches, nil
}
