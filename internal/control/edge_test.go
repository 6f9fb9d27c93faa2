package control

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// traceStep is a step of docs/vectors/sender.json.
type traceStep struct {
	AtMs, NextTurnMs int
	Times            int
	Send             *struct{ Backlogged, Stale bool }
	Feedback         *struct {
		Feedback
		PauseMs int
		Count   int
		Charged float64
	}
}

func TestEdgeFollowsThePublishedTraces(t *testing.T) {
	data, err := os.ReadFile("../../docs/vectors/sender.json")
	require.NoError(t, err)
	var vectors struct {
		Traces []struct {
			Name, Server string
			Steps        []traceStep
		}
	}
	require.NoError(t, json.Unmarshal(data, &vectors))
	require.NotEmpty(t, vectors.Traces)

	for _, trace := range vectors.Traces {
		t.Run(trace.Name, func(t *testing.T) {
			e := NewEdge(0, DefaultPacerParams(), trace.Server == "1.1")
			var unanswered []Turn
			for i, step := range trace.Steps {
				now := time.Duration(step.AtMs) * ms
				if f := step.Feedback; f != nil {
					a := Answer{Feedback: f.Feedback, Count: f.Count, Charged: f.Charged}
					for _, turn := range unanswered[:f.Count] {
						a.Last, a.Assumed = turn, a.Assumed+turn.Cost
					}
					a.Pause, unanswered = time.Duration(f.PauseMs)*ms, unanswered[f.Count:]
					e.Hear(now, &a, nil)
				}
				for n := 0; step.Send != nil && n < max(step.Times, 1); n++ {
					require.Zero(t, e.Delay(now), "step %d: it has no turn", i)
					turn := e.Send(now)
					require.Equal(t, step.Send.Backlogged, turn.Backlogged, "step %d: backlogged", i)
					require.Equal(t, step.Send.Stale, turn.Stale, "step %d: stale", i)
					unanswered = append(unanswered, turn)
				}
				require.Equal(t, time.Duration(step.NextTurnMs)*ms, (now + e.Delay(now)).Round(ms), "step %d: next turn", i)
			}
		})
	}
}
