package main

import (
	"fmt"
	"io"
	"time"

	"github.com/sluice-p2p/sluice/internal/sim"
)

const progressInterval = 2 * time.Second

// progress says how far a long simulation has come. A short one shows none.
type progress struct {
	w     io.Writer
	now   func() time.Time
	shown time.Time
}

func newProgress(w io.Writer, now func() time.Time) *progress {
	return &progress{w: w, now: now, shown: now()}
}

func (p *progress) show(run, runs int, at sim.Progress) {
	if now := p.now(); now.Sub(p.shown) >= progressInterval {
		p.shown = now
		fmt.Fprintf(p.w, "run %d of %d: round %d, P = %.2f\n", run, runs, at.Round, at.Load)
	}
}
