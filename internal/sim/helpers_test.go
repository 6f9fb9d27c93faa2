package sim

import (
	"errors"
	"flag"
	"log"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// TestMain fixes the seed of the property tests. -rapid.seed picks another.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

func run(t *testing.T, c Config, seed int) Result {
	t.Helper()
	result, err := Run(t.Context(), c, uint64(seed), nil)
	require.NoError(t, err)
	return result
}

// converge returns the median and the greatest rounds to a safe state over the
// first seeds, all of which must reach one.
func converge(t *testing.T, c Config, seeds int) (median, most uint64) {
	t.Helper()
	rounds := make([]uint64, seeds)
	for i := range rounds {
		result := run(t, c, i+1)
		require.True(t, result.Converged, "seed %d of %+v", i+1, c)
		rounds[i] = result.Rounds
	}
	return stats.Quantile(rounds, 0.5), stats.Quantile(rounds, 1)
}
