package sim

import (
	"context"
	"slices"
)

// reportEvery is the work between two looks at the context, in clients handled.
const reportEvery = 1 << 18

// Progress is how far a run has come.
type Progress struct {
	Round uint64
	Load  float64 // P
}

// Run plays one run. If report is not nil, it is called every few hundredths of
// a second of work.
func Run(ctx context.Context, config Config, seed uint64, report func(Progress)) (Result, error) {
	config, err := config.Resolve()
	if err != nil {
		return Result{}, err
	}
	w, err := newWorld(config, seed)
	if err != nil {
		return Result{}, err
	}

	judge, history, events := newJudge(&config), trace{stride: 1}, config.Events
	for round, work := uint64(0), 0; round < judge.end; {
		for ; len(events) > 0 && events[0].Round == round; events = events[1:] {
			w.apply(events[0])
		}
		// Nothing changes until the next round with a message in it, or event.
		active := w.nextActive()
		limit := min(active, judge.end-1) + 1
		if len(events) > 0 {
			limit = min(limit, events[0].Round)
		}
		judge.note(round, limit, w.census.safe(config.Band()))
		round = min(limit, judge.end)
		if config.Trace && history.due() < round {
			history.fill(w.sample(), round)
		}
		if active < round {
			work += w.play(active)
		}

		if work >= reportEvery {
			if err := ctx.Err(); err != nil {
				return Result{}, err
			}
			if work = 0; report != nil {
				report(Progress{Round: round, Load: w.census.load})
			}
		}
	}

	result := judge.result
	result.Pings, result.Shed, result.Final = w.inbox.sent, w.inbox.shed, w.sample()
	result.Final.Round = judge.end
	if config.Trace {
		result.Trace = slices.Concat(history.samples, []Sample{result.Final})
	}
	return result, nil
}
