package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/sim"
)

func TestEverySweepIsValid(t *testing.T) {
	for _, s := range []sweep{flood(), starved(), holding()} {
		for _, c := range s.curves {
			for _, x := range c.x {
				_, err := s.config(c.law, x).Resolve()
				require.NoError(t, err, "%s: %s at %g", s.title, c.law, x)
			}
		}
	}
}

func TestFigureIsMeasuredAndDrawn(t *testing.T) {
	small, short := flood(), estimators()
	small.curves = []curve{{sim.Oracle, []float64{30}, seedsUpTo(30)}, {sim.Paper, []float64{30}, seedsUpTo(0)}}
	small.config = func(law sim.Law, n float64) sim.Config {
		c := sim.Default(law, int(n))
		c.Horizon = 100
		return c
	}
	short.config.Events[0].Round, short.config.Horizon, short.config.Watch = 10, 10, 10

	var table strings.Builder
	directory := t.TempDir()
	require.NoError(t, figure{"test.svg", []experiment{small, short}}.draw(t.Context(), directory, &table))
	require.Contains(t, table.String(), "oracle, n = 30: the median of 9 is 2\n")
	require.Contains(t, table.String(), "paper, n = 30: the median of 1 is over 100\n")
	require.Contains(t, table.String(), "nearest: N ends at")
	require.FileExists(t, filepath.Join(directory, "test.svg"))
}
