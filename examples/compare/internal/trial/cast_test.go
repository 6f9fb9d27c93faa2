package trial

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHalfOfEachKindAreAdopters(t *testing.T) {
	lead := map[kind]int{}
	for _, c := range (Plan{Setup: DefaultSetup(), Workload: Workload{Passers: true}}).cast() {
		if lead[c.kind]--; c.adopter {
			lead[c.kind] += 2
		}
	}
	for _, k := range []kind{heavy, light, passer} {
		require.Contains(t, lead, k)
		require.InDelta(t, 0, lead[k], 1)
	}
}

func TestClientsOfferTheStatedLoad(t *testing.T) {
	p := Plan{Setup: DefaultSetup(), Workload: Workload{Impatient: true}}
	var rate float64
	for _, c := range p.cast() {
		rate += c.rate
	}
	require.InEpsilon(t, overload*p.Capacity, rate, 0.01)

	p.Workload = Workload{Bursts: true}
	var requests int
	for _, c := range p.cast() {
		requests += c.batch
	}
	require.EqualValues(t, p.Capacity*p.Burst.Seconds(), requests)
}
