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
		{Peer: "a", Kind: heavy},
		{Peer: "b", Kind: heavy}, // never served
		{Peer: "c", Kind: flooder},
		{Peer: "d", Kind: light, Delays: []time.Duration{10 * time.Millisecond, 50 * time.Millisecond}},
	}
	served := map[string]int{clients[0].Peer.String(): 125, clients[2].Peer.String(): 33, clients[3].Peer.String(): 2}

	require.Equal(t, Figures{
		Load:     Load{Used: 0.8, Refused: 0.2, Held: 4},
		Fairness: 0.5, ShareKept: 1, LightDelay: 40 * time.Millisecond,
		Settled: time.Second, RefusedEarly: 65.0 / 105,
	}, p.figures(serverLog{Readings: readingsOf(storm, calm, calm, calm), Served: served}, clients))
}

func TestALateUpsetMeansThatTheLoadHadNotSettled(t *testing.T) {
	p := Plan{Setup: DefaultSetup()}
	busy := tally{Served: 75, Admitted: 75}
	require.Zero(t, p.settled(readingsOf(busy, busy, busy), Load{Used: 1}))
	require.Equal(t, 3*time.Second, p.settled(readingsOf(busy, busy, tally{}, busy), Load{Used: 1}))
}
