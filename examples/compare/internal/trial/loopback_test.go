package trial

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
)

func TestMain(m *testing.M) {
	PlayRole()
	m.Run()
}

// Only the limit that Sluice finds can make these clients equal.
func TestSluiceFindsTheLimitOfARealCore(t *testing.T) {
	scale.Heavy(t)
	p := smallPlan("sluice-auto", Workload{CPU: true})
	p.Workers, p.Capacity, p.Goroutines, p.Settle, p.Measure = 1, 300, 16, time.Second, 2*time.Second
	f, err := Loopback(t.Context(), p)
	require.NoError(t, err)
	require.Greater(t, f.Fairness, 0.9)
	require.InDelta(t, 1, f.Used, 0.6)
}
