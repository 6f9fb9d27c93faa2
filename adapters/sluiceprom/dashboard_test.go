package sluiceprom_test

import (
	"encoding/json"
	"maps"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/adapters/sluiceprom/pubsubprom"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
)

var (
	// notAName matches the strings, variables and numbers of a query.
	notAName = regexp.MustCompile(`"[^"]*"|\$\w+|\b\d[\w.]*`)
	word     = regexp.MustCompile(`\w+`)
	// vocabulary is the dashboard's words that do not come from the tracer.
	vocabulary = []string{"sum", "by", "rate", "histogram_quantile", "label_values", "le", "instance"}
)

func TestDashboardQueriesNameWhatExists(t *testing.T) {
	tracer, registry := newTracer(t)
	tracer.Attach(func() congestion.ServerStats { return congestion.ServerStats{Bandwidth: 1} })
	require.NoError(t, sluiceprom.RegisterClient(registry, func() congestion.ClientStats { return congestion.ClientStats{} }))
	require.NoError(t, pubsubprom.Register(registry, func() sluicepubsub.Stats { return sluicepubsub.Stats{} }))
	tracer.Decided(congestion.Decision{Protocol: "/app"})
	families, err := registry.Gather()
	require.NoError(t, err)
	exported := make(map[string]bool)
	for _, family := range families {
		name, sample := family.GetName(), family.GetMetric()[0]
		if sample.GetHistogram() != nil {
			name += "_bucket"
		}
		exported[name] = true
		for _, label := range sample.GetLabel() {
			exported[label.GetName()] = true
		}
	}

	named := make(map[string]bool)
	for _, query := range dashboardQueries(t) {
		for _, name := range word.FindAllString(notAName.ReplaceAllString(query, ""), -1) {
			if !slices.Contains(vocabulary, name) {
				named[name] = true
			}
		}
	}
	require.Equal(t, slices.Sorted(maps.Keys(exported)), slices.Sorted(maps.Keys(named)))
}

func dashboardQueries(t *testing.T) (queries []string) {
	data, err := os.ReadFile("dashboard.json")
	require.NoError(t, err)
	var dashboard struct {
		Panels     []struct{ Targets []struct{ Expr string } }
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	require.NoError(t, json.Unmarshal(data, &dashboard))
	for _, panel := range dashboard.Panels {
		require.NotEmpty(t, panel.Targets)
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, variable.Query)
		}
	}
	return queries
}
