package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/klauspost/cpuid/v2"

	"github.com/sluice-p2p/sluice/examples/compare/internal/admission"
	"github.com/sluice-p2p/sluice/examples/compare/internal/report"
	"github.com/sluice-p2p/sluice/examples/compare/internal/trial"
)

const (
	// raceRounds is how many rounds the cost of a decision is a median of.
	raceRounds = 101
	// loopbackSettle saves real time on a workload that has no event.
	loopbackSettle = 3 * time.Second
)

// refresh rewrites the tables of comparison.md, and its chart, once everything
// is measured.
func refresh(ctx context.Context, o options, stdout io.Writer) error {
	page := filepath.Join(o.refresh, "comparison.md")
	sections := emptySections()
	if _, err := spliced(page, sections); err != nil { // fail before the work, not after
		return err
	}

	sections["machine"] = machine()
	var err error
	if sections["admission"], err = admissionTable(); err != nil {
		return err
	}
	fmt.Fprintf(stdout, "The cost of a decision\n\n%s\n", sections["admission"])

	virtual, err := playAll(ctx, o, stdout)
	if err != nil {
		return err
	}
	for _, m := range virtual {
		sections[m.Workload.Name] = m.Table()
	}

	o.loopback, o.workloads, o.setup.Settle = true, o.workloads[:1], loopbackSettle
	loopback, err := playAll(ctx, o, stdout)
	if err != nil {
		return err
	}
	sections["loopback"] = loopback[0].Table()

	document, err := spliced(page, sections)
	if err != nil {
		return err
	}
	images := filepath.Join(o.refresh, "img")
	if err := os.MkdirAll(images, 0o755); err != nil {
		return err
	}
	if err := virtual[0].SaveChart(filepath.Join(images, "compare.png")); err != nil {
		return err
	}
	return os.WriteFile(page, []byte(document), 0o644)
}

func emptySections() map[string]string {
	sections := map[string]string{"machine": "", "admission": "", "loopback": ""}
	for _, name := range trial.WorkloadNames() {
		sections[name] = ""
	}
	return sections
}

// spliced returns the page with new text in the named sections.
func spliced(page string, sections map[string]string) (string, error) {
	raw, err := os.ReadFile(page)
	if err != nil {
		return "", err
	}
	document := string(raw)
	for name, text := range sections {
		if document, err = report.Splice(document, name, text); err != nil {
			return "", fmt.Errorf("%s: %w", page, err)
		}
	}
	return document, nil
}

func machine() string {
	return fmt.Sprintf("Measured with %s on %s/%s, on %d cores of %s.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), cpuid.CPU.BrandName)
}

func admissionTable() (string, error) {
	alone, together := admission.NewRace(1), admission.NewRace(admission.Many)
	for _, race := range []*admission.Race{alone, together} {
		for range raceRounds {
			if err := race.Round(); err != nil {
				return "", err
			}
		}
	}
	cell := func(c admission.Cost) string { return fmt.Sprintf("%.2f× (%.0f ns)", c.Ratio, c.Nanoseconds) }
	rows := [][]string{{"Limiter", "1 goroutine", fmt.Sprintf("%d goroutines", admission.Many)}}
	shared := together.Costs()
	for i, c := range alone.Costs() {
		rows = append(rows, []string{c.Title, cell(c), cell(shared[i])})
	}
	return report.Markdown(rows), nil
}
