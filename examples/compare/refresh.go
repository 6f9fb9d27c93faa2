package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/klauspost/cpuid/v2"

	"github.com/sluice-p2p/sluice/examples/compare/internal/admission"
	"github.com/sluice-p2p/sluice/examples/compare/internal/report"
)

// raceRounds is how many rounds the cost of a decision is a median of.
const raceRounds = 101

// refresh rewrites sections of comparison.md, each as soon as it is measured.
func refresh(ctx context.Context, o options, stdout io.Writer) error {
	page := filepath.Join(o.refresh, "comparison.md")
	for _, s := range o.sections {
		if _, err := spliced(page, s.name, ""); err != nil { // fail before the work, not after
			return err
		}
	}
	for _, s := range o.sections {
		text, err := s.measure(ctx, o.refresh, stdout)
		if err != nil {
			return err
		}
		document, err := spliced(page, s.name, text)
		if err != nil {
			return err
		}
		if err := os.WriteFile(page, []byte(document), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// measure returns the section's text, and draws its chart if it has one.
func (s section) measure(ctx context.Context, docs string, stdout io.Writer) (string, error) {
	switch s.name {
	case machineSection:
		return machine(), nil
	case admissionSection:
		return admissionTable()
	}
	o, err := parseFlags(strings.Fields(s.args), io.Discard)
	if err != nil {
		return "", err
	}
	matches, err := playAll(ctx, o, stdout)
	if err != nil {
		return "", err
	}
	if s.name == chartSection {
		images := filepath.Join(docs, "img")
		if err = os.MkdirAll(images, 0o755); err == nil {
			err = matches[0].SaveChart(filepath.Join(images, "compare.png"))
		}
	}
	return fmt.Sprintf("`go run . %s`\n\n%s", s.args, report.Table(matches...)), err
}

// spliced returns the page with new text in the named section.
func spliced(page, name, text string) (string, error) {
	raw, err := os.ReadFile(page)
	if err != nil {
		return "", err
	}
	document, err := report.Splice(string(raw), name, text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", page, err)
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
