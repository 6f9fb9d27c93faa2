package stats

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestJain(t *testing.T) {
	require.Equal(t, 1.0, Jain([]int{3, 3, 3}))
	require.Equal(t, 0.25, Jain([]int{8, 0, 0, 0}))
	require.Zero(t, Jain([]int{0, 0}))
}

func TestQuantile(t *testing.T) {
	samples := []int{4, 1, 3, 2, 5}
	require.Equal(t, 1, Quantile(samples, 0))
	require.Equal(t, 3, Quantile(samples, 0.5))
	require.Equal(t, 5, Quantile(samples, 0.99))
	require.Zero(t, Quantile([]int(nil), 0.5))
}
