package trial

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/internal/scale"
)

func smallPlan(name string, w Workload) Plan {
	s := DefaultSetup()
	s.Clients, s.Capacity, s.Workers, s.Settle, s.Measure = 16, 50, 2, 3*time.Second, 5*time.Second
	return Plan{Setup: s, Workload: w, Contender: name}
}

// A rival that is set up wrongly would flatter Sluice.
func TestEveryContenderKeepsTheWorkersBusy(t *testing.T) {
	for _, name := range contender.Names() {
		t.Run(name, func(t *testing.T) {
			if name != "sluice" && name != "fair-credit" {
				scale.Heavy(t)
			}
			f := smallPlan(name, Workload{}).playVirtual(t)
			require.Greater(t, f.Used, 0.8)
			require.Less(t, f.Used, 1.01)
		})
	}
}

func TestSluiceIsAsFairAsAFairQueueAndHoldsLess(t *testing.T) {
	scale.Heavy(t)
	crowd := Workload{Sudden: true}
	sluice, fair := smallPlan("sluice", crowd).playVirtual(t), smallPlan("fair", crowd).playVirtual(t)
	require.Greater(t, sluice.Fairness, fair.Fairness-0.01)
	require.Less(t, sluice.Held, fair.Held/3)
	require.Less(t, sluice.Refused, 0.02)
}

// A queue without a refusal holds every request that is not with a worker or on
// the wire, which gives the meter a known answer.
func TestTheMeterCountsHeldStreams(t *testing.T) {
	p := smallPlan("delay", Workload{})
	p.MaxRTT = p.MinRTT
	var inFlight float64
	for _, c := range p.cast() {
		inFlight += float64(c.goroutines)
	}
	f := p.playVirtual(t)
	require.Zero(t, f.Refused)
	require.InEpsilon(t, inFlight, f.Held, 0.1)
	require.InEpsilon(t, f.Held/p.Capacity, f.LightDelay.Seconds(), 0.2, "Little's law")
}

// Senders ask for their share while they wait for a long turn.
func TestTheMeterTakesNoQueryForARefusal(t *testing.T) {
	p := smallPlan("sluice", Workload{Once: true})
	p.Capacity, p.Goroutines, p.Measure = 2, 2, 30*time.Second
	require.Zero(t, p.playVirtual(t).Refused)
}

func TestFloodersTakeFromHonestClientsUnlessPoliced(t *testing.T) {
	scale.Heavy(t)
	flood := Workload{Flood: true}
	fifo, fair := smallPlan("delay", flood).playVirtual(t), smallPlan("fair", flood).playVirtual(t)
	require.Less(t, fifo.ShareKept, 0.7)
	require.Greater(t, fair.ShareKept, 0.85)
	require.Zero(t, fair.Refused, "the flooders' refusals do not count")
}

func TestADropHalvesWhatIsServed(t *testing.T) {
	require.InDelta(t, 1, smallPlan("fair", Workload{Drop: true}).playVirtual(t).Used, 0.02)
}

func TestOverheadComesOutOfTheCapacity(t *testing.T) {
	scale.Heavy(t)
	p := smallPlan("fair", Workload{Costly: true})
	f := p.playVirtual(t)
	require.InDelta(t, 1-p.HoldCost*f.Held/p.Capacity, f.Used, 0.02)

	// This limiter's queue keeps the workers busy, and it refuses besides.
	p.Contender, p.HoldCost, p.RefusalCost, p.Backoff = "failsafe", 0, 0.5, 100*time.Millisecond
	f = p.playVirtual(t)
	require.Positive(t, f.Refused)
	require.InDelta(t, 1/(1+p.RefusalCost*f.Refused/(1-f.Refused)), f.Used, 0.05)
}
