package trial

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/internal/scale"
)

// adoptions are the levels above the control, from the least.
var adoptions = []string{"sluice-server", "sluice-half", "sluice"}

func TestEachLevelOfAdoptionIsFairAndHoldsLess(t *testing.T) {
	scale.Heavy(t)
	once := Workload{Once: true}
	plain := smallPlan(contender.Control, once).playVirtual(t)
	require.Less(t, plain.Fairness, 0.9)
	held := 1.3 * plain.Held
	for _, name := range adoptions {
		f := smallPlan(name, once).playVirtual(t)
		require.InDelta(t, 1, f.Answered, 0.01, name)
		require.Greater(t, f.Fairness, 0.98, name)
		require.Less(t, f.LightDelay, plain.LightDelay/3, name)
		require.Less(t, f.Held, 0.85*held, name)
		held = f.Held
	}
	require.Less(t, held, 10.0)
}

func TestBurstsSucceedAsOnAPlainHost(t *testing.T) {
	bursts := Workload{Bursts: true, Once: true}
	plain := smallPlan(contender.Control, bursts).playVirtual(t)
	require.InDelta(t, 1, plain.P99.Seconds(), 0.25, "a burst is a second's work")
	for _, name := range adoptions {
		f := smallPlan(name, bursts).playVirtual(t)
		require.Equal(t, 1.0, f.Answered, name)
		require.Less(t, f.P99, plain.P99*5/4, name)
	}
}

func TestARefusalLosesARequestUnlessItIsTriedAgain(t *testing.T) {
	once := smallPlan("fair-short", Workload{Bursts: true, Once: true}).playVirtual(t)
	require.Greater(t, once.Refused, 0.1)
	require.InDelta(t, 1-once.Refused, once.Answered, 1e-9)
	require.Equal(t, 1.0, smallPlan("fair-short", Workload{Bursts: true}).playVirtual(t).Answered)
}

func TestCapacityGoesToRequestsThatAreStillWanted(t *testing.T) {
	scale.Heavy(t)
	impatient := Workload{Impatient: true, Once: true}
	plain := smallPlan(contender.Control, impatient).playVirtual(t)
	require.Greater(t, plain.Used, 0.95)
	require.Less(t, plain.InTime, 0.1, "the workers answer those that have left")
	for _, name := range []string{"sluice-server", "sluice"} {
		f := smallPlan(name, impatient).playVirtual(t)
		require.Greater(t, f.InTime, 0.85, name)
		require.Less(t, f.P99, 2*time.Second, name)
	}
}

func TestPassersByLeaveLittleUnused(t *testing.T) {
	scale.Heavy(t)
	f := smallPlan("sluice", Workload{Passers: true}).playVirtual(t)
	require.Greater(t, f.Used, 0.85)
	require.Less(t, f.Refused, 0.02)
}
