package report

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

func TestTableGivesEachFigureInItsUnit(t *testing.T) {
	m := Match{Workload: trial.Workload{Flood: true}, Loopback: true, Results: []Result{{
		Contender: contender.Contender{Title: "Bucket"},
		Figures: trial.Figures{
			Load:     trial.Load{Used: 0.987, Refused: 0.25, Held: 11.6},
			Fairness: 0.5, ShareKept: 0.9, LightDelay: 20 * time.Millisecond,
			Settled: 750 * time.Millisecond, RefusedEarly: 0.5, Memory: 3 << 19,
		},
	}}}
	require.Equal(t, ""+
		"| Contender |  Used | Refused | Fairness | Light p99 | Held | Settles | Refused early | Share kept |  Memory |\n"+
		"| --------- | ----: | ------: | -------: | --------: | ---: | ------: | ------------: | ---------: | ------: |\n"+
		"| Bucket    | 98.7% |   25.0% |   0.5000 |     20 ms |   12 |  0.75 s |         50.0% |      90.0% | 1.5 MiB |\n",
		Table(m))
}

func TestTableJoinsWorkloadsAndMarksMissingFigures(t *testing.T) {
	match := func(name string, f trial.Figures) Match {
		results := []Result{{Contender: contender.Contender{Title: "Bucket"}, Figures: f}}
		return Match{Workload: trial.Workload{Name: name, Bursts: true}, Results: results}
	}
	lucky := match("a", trial.Figures{Answered: 0.5, Median: time.Second, P99: 2 * time.Second})
	starved := match("b", trial.Figures{Load: trial.Load{Refused: 1}})
	require.Equal(t, ""+
		"| Contender | Answered | Refused |  Median |     p99 |\n"+
		"| --------- | -------: | ------: | ------: | ------: |\n"+
		"| **`a`**   |          |         |         |         |\n"+
		"| Bucket    |    50.0% |    0.0% | 1000 ms | 2000 ms |\n"+
		"| **`b`**   |          |         |         |         |\n"+
		"| Bucket    |     0.0% |  100.0% |    none |    none |\n",
		Table(lucky, starved))
	require.NoError(t, starved.SaveChart(filepath.Join(t.TempDir(), "starved.svg")))
}

func TestSpliceReplacesOnlyItsSection(t *testing.T) {
	const document = "prose\n<!-- begin a -->\nold\n<!-- end a -->\n<!-- begin b -->\nkept\n"
	got, err := Splice(document, "a", "new\n")
	require.NoError(t, err)
	require.Equal(t, "prose\n<!-- begin a -->\nnew\n<!-- end a -->\n<!-- begin b -->\nkept\n", got)

	_, err = Splice(document, "b", "new\n")
	require.ErrorContains(t, err, "<!-- end b -->")
}
