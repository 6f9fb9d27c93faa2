package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"flag"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
)

// command runs a command line, on a clock that gains a second at every look.
func command(t *testing.T, line string, more ...string) (stdout, stderr string) {
	t.Helper()
	o, err := parseFlags(append(strings.Fields(line), more...), io.Discard)
	require.NoError(t, err)
	var out, progress strings.Builder
	var now time.Time
	require.NoError(t, simulate(t.Context(), o, &out, newProgress(&progress, func() time.Time {
		now = now.Add(time.Second)
		return now
	})))
	return out.String(), progress.String()
}

// A model that shares no code with this one gives about 226,000 rounds.
func TestPaperFloodMatchesIndependentModel(t *testing.T) {
	scale.Heavy(t)
	stdout, stderr := command(t, "-law paper -clients 100 -sigma 16 -low 10 -high 14 -delta 54 -start flood -json -seeds", scale.Pick("1", "9"))
	var got struct {
		Median float64 `json:"median_rounds"`
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &got))
	require.InEpsilon(t, 226_000, got.Median, 0.05)
	require.Empty(t, stderr)
}

func TestRunThatNeverConvergesSaysSo(t *testing.T) {
	const line = "-law paper -clients 600 -max-rounds 1000 -seeds 1"
	stdout, stderr := command(t, line)
	require.Contains(t, stdout, "Median: over 1000 rounds")
	require.Contains(t, stderr, "run 1 of 1: round ")

	stdout, _ = command(t, line, "-json", "-max-rounds", "10")
	require.Contains(t, stdout, `"converged":0,"median_rounds":null`)
}

func TestWritesCSVAndChart(t *testing.T) {
	table, picture := filepath.Join(t.TempDir(), "runs.csv"), filepath.Join(t.TempDir(), "run.png")
	stdout, _ := command(t, "-clients 50 -seeds 2 -estimator table -event 200:join=70 -watch 50", "-csv", table, "-chart", picture)
	require.Contains(t, stdout, "2 of 2 runs got there")

	text, err := os.ReadFile(table)
	require.NoError(t, err)
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	require.NoError(t, err)
	require.Equal(t, []string{"1", "0", "50", "50", "1", "0", "2", "32"}, rows[1])
	last := rows[len(rows)-1]
	require.Equal(t, []string{"2", "120"}, []string{last[0], last[2]})

	image, err := os.ReadFile(picture)
	require.NoError(t, err)
	_, err = png.DecodeConfig(bytes.NewReader(image))
	require.NoError(t, err)
}

func TestBadCommandLineIsNamed(t *testing.T) {
	for line, cause := range map[string]string{
		"-law tcp":            `law must be one of [share paper aimd oracle], got "tcp"`,
		"-low 14 -high 10":    "got [14, 10]",
		"-clients many":       `invalid value "many" for flag -clients`,
		"-seeds 0":            "seeds must be",
		"-event soon":         "ROUND:corrupt",
		"-chart run.gif":      "must end in .png or .svg",
		"-csv missing/at.csv": "cannot write missing/at.csv",
		"paper":               `unexpected argument "paper"`,
	} {
		_, err := parseFlags(strings.Fields(line), io.Discard)
		require.ErrorContains(t, err, cause)
	}

	var help strings.Builder
	_, err := parseFlags([]string{"-help"}, &help)
	require.ErrorIs(t, err, flag.ErrHelp)
	require.Contains(t, help.String(), "-estimator")
}
