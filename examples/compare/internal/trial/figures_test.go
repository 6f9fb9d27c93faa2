package trial

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// readingsOf returns the running totals of seconds that each add the given tally
// with every tick.
func readingsOf(perTick ...tally) []tally {
	readings := []tally{{}}
	for _, t := range perTick {
		for range time.Second / tick {
			readings = append(readings, readings[len(readings)-1].minus(tally{}.minus(t)))
		}
	}
	return readings
}

func TestFiguresFollowFromTheLogs(t *testing.T) {
	p := Plan{Setup: DefaultSetup()}
	p.Clients, p.Capacity, p.Workers, p.Settle, p.Measure = 4, 100, 1, 2*time.Second, 2*time.Second
	storm := tally{Served: 20, Admitted: 20, Refused: 60, HeldSeconds: 1}
	calm := tally{Served: 20, Admitted: 20, Refused: 5, FloodRefused: 99, HeldSeconds: 1}
	clients := []clientLog{
		{Peer: "a", Kind: heavy, Answers: []time.Duration{time.Second, 3 * time.Second}, Failed: 4},
		{Peer: "b", Kind: heavy}, // never served
		{Peer: "c", Kind: flooder, Failed: 99},
		{Peer: "d", Kind: light, Delays: []time.Duration{10 * time.Millisecond, 50 * time.Millisecond}, Answers: []time.Duration{2 * time.Second}, Failed: 1},
	}
	served := map[string]int{clients[0].Peer.String(): 125, clients[2].Peer.String(): 33, clients[3].Peer.String(): 2}

	require.Equal(t, Figures{
		Load:     Load{Used: 0.8, Refused: 0.2, Held: 4},
		Fairness: 0.5, ShareKept: 1, LightDelay: 40 * time.Millisecond,
		Answered: 3.0 / 8, LightAnswered: 0.5, InTime: 0.015, Median: 2 * time.Second, P99: 3 * time.Second,
		Settled: time.Second, RefusedEarly: 65.0 / 105,
	}, p.figures(serverLog{Readings: readingsOf(storm, calm, calm, calm), Served: served}, clients))
}

func TestCoresAreUsedWhileNeitherIdleNorOnOverhead(t *testing.T) {
	// Of 10 s, 2 were idle, another program took 4, and 3 of the last 4 went into requests.
	before := coreReading{served: 5, cpu: time.Second, idle: time.Second, total: 2 * time.Second}
	after := coreReading{served: 305, cpu: 5 * time.Second, idle: 3 * time.Second, total: 12 * time.Second}
	require.InDelta(t, 0.6, after.usedSince(before, 10*time.Millisecond), 1e-9)
}

func TestALateUpsetMeansThatTheLoadHadNotSettled(t *testing.T) {
	p := Plan{Setup: DefaultSetup()}
	busy := tally{Served: 75, Admitted: 75}
	require.Zero(t, p.settled(readingsOf(busy, busy, busy), Load{Used: 1}))
	require.Equal(t, 3*time.Second, p.settled(readingsOf(busy, busy, tally{}, busy), Load{Used: 1}))
}
