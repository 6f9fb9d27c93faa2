package sluicefx

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
)

func FuzzGraph(f *testing.F) {
	var dot fx.DotGraph
	require.NoError(f, fx.New(fx.NopLogger, fx.Populate(&dot), fx.Supply(1),
		fx.Provide(func(int) bool { return true }, func(bool, int) string { return "" })).Err())
	require.Equal(f, []string{"bool"}, parseGraph(dot).between("string", "int"))
	f.Add(string(dot))
	f.Fuzz(func(t *testing.T, text string) {
		g := parseGraph(fx.DotGraph(text))
		for _, value := range g.between("string", "int") {
			require.Contains(t, g[value], "int")
		}
	})
}
