package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/sluice-p2p/sluice/examples/compare/internal/report"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

// play runs one workload against each contender, as many at once as there are
// cores, unless the workload needs those itself.
func play(ctx context.Context, o options, w trial.Workload) (report.Match, error) {
	m := report.Match{Setup: o.setup, Workload: w, Loopback: o.loopback}
	for _, c := range o.contenders {
		if !o.loopback || !c.NeedsSubnets {
			m.Results = append(m.Results, report.Result{Contender: c})
		}
	}
	if len(m.Results) == 0 {
		return m, errors.New("on loopback all clients share a subnet, so a limit per subnet cannot play")
	}
	playTrial := trial.Virtual
	if o.loopback {
		playTrial = trial.Loopback
	}

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	if w.CPU {
		group.SetLimit(1)
	}
	for i := range m.Results {
		r := &m.Results[i]
		group.Go(func() (err error) {
			if r.Figures, err = playTrial(ctx, trial.Plan{Setup: o.setup, Workload: w, Contender: r.Contender.Name}); err != nil {
				return fmt.Errorf("%s against %s: %w", w.Name, r.Contender.Name, err)
			}
			return nil
		})
	}
	return m, group.Wait()
}
