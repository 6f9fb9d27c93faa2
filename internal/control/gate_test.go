package control

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestGateStartsThenHoldsThenRefuses(t *testing.T) {
	g := NewGate(1024, time.Second/4)
	var started, held int
	for {
		wait, ok := g.Admit(0, 1)
		if !ok {
			require.InDelta(t, time.Second/1024, wait, 1, "the wait is until there is room")
			break
		}
		if wait == 0 {
			started++
			continue
		}
		held++
		require.InDelta(t, time.Duration(held)*time.Second/1024, wait, float64(held))
	}
	require.Equal(t, 256/32+1, started)
	require.Equal(t, 256*7/8-256/32, held)
}

func TestGateOutlastsAnyCostAndClock(t *testing.T) {
	g := NewGate(1, MaxWait)
	g.Occupy(time.Hour, MaxCost)
	wait, ok := g.Admit(0, 1)
	require.False(t, ok, "a clock that goes back frees no slot")
	require.LessOrEqual(t, wait, maxDebt*time.Second)
	_, ok = g.Admit(wait+1, 1)
	require.True(t, ok)
}
