package main

import (
	"bytes"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
	"github.com/sluice-p2p/sluice/examples/compare/internal/report"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

const docs = "../../docs"

func TestMain(m *testing.M) {
	trial.PlayRole()
	m.Run()
}

func TestPrintsTablesAndDrawsAChart(t *testing.T) {
	picture := filepath.Join(t.TempDir(), "out.png")
	args := strings.Fields("-contenders sluice,fair -workloads flood -clients 8 -capacity 20 -settle 1s -measure 2s -chart")
	var stdout strings.Builder
	require.NoError(t, run(t.Context(), append(args, picture), &stdout, io.Discard))

	require.Regexp(t, `(?s)^Flooders\n.*Share kept \|\n.*\n\| Sluice: all clients +\| +\d+\.\d% .*\n\| Fair queue +\| 100\.0% `, stdout.String())
	raw, err := os.ReadFile(picture)
	require.NoError(t, err)
	_, err = png.Decode(bytes.NewReader(raw))
	require.NoError(t, err)
}

func TestBadInputNamesItsCause(t *testing.T) {
	for args, want := range map[string]string{
		"-clients 0":                             "-clients must be from 4 to 2000, got 0",
		"-capacity NaN":                          "-capacity must be",
		"-min-rtt 1s -max-rtt 10ms":              "-max-rtt must be from 1s",
		"-measure 1500ms":                        "-measure must be whole seconds",
		"-workloads mixed,rush":                  `unknown workload "rush": choose from mixed, crowd`,
		"-contenders bucket":                     `unknown contender "bucket": choose from plain`,
		"-chart out.gif":                         "must end in .png or .svg",
		"-chart nowhere/out.png":                 "nowhere",
		"-refresh nowhere":                       "comparison.md",
		"-refresh docs -clients 10":              "takes no other flag",
		"-loopback -contenders subnet":           "all clients share a subnet",
		"-refresh docs -sections all":            `unknown section "all": choose from machine`,
		"-sections cpu":                          "-sections needs -refresh",
		"-burst 1m":                              "-burst must be from 100ms to 10s",
		"-deadline 0":                            "-deadline must be from 10ms",
		"-workloads cpu":                         "the cpu workload needs -loopback",
		"-workloads cpu -loopback -workers 1000": "a core for each worker",
		"mixed":                                  `unexpected argument "mixed"`,
	} {
		var stdout strings.Builder
		require.ErrorContains(t, run(t.Context(), strings.Fields(args), &stdout, io.Discard), want, args)
		require.NotContains(t, stdout.String(), "|", "%s fails before any trial", args)
	}
}

func TestRefreshRewritesOnlyTheNamedSections(t *testing.T) {
	const rest = "<!-- end machine -->\n<!-- begin mixed -->\nkept\n<!-- end mixed -->\n"
	page := filepath.Join(t.TempDir(), "comparison.md")
	require.NoError(t, os.WriteFile(page, []byte("<!-- begin machine -->\nold\n"+rest), 0o644))
	require.NoError(t, run(t.Context(), []string{"-refresh", filepath.Dir(page), "-sections", "machine"}, io.Discard, io.Discard))

	raw, err := os.ReadFile(page)
	require.NoError(t, err)
	require.Equal(t, "<!-- begin machine -->\n"+machine()+rest, string(raw))
}

func TestTheManualHasEverySectionAndContender(t *testing.T) {
	raw, err := os.ReadFile(filepath.Join(docs, "comparison.md"))
	require.NoError(t, err)
	prose := string(raw)
	for _, s := range sections {
		if s.args != "" {
			require.Contains(t, prose, "`go run . "+s.args+"`")
		}
		prose, err = report.Splice(prose, s.name, "")
		require.NoError(t, err)
	}
	for _, name := range append(contender.Names(), trial.WorkloadNames()...) {
		require.Contains(t, prose, "`"+name+"`")
	}
}
