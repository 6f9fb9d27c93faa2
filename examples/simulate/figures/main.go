// Command figures measures the laws in the simulator, prints the tables of
// docs/paper.md and draws its charts. It takes a few minutes.
//
//	go run ./examples/simulate/figures -out docs/img
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/sluice-p2p/sluice/internal/chart"
)

func main() {
	log.SetFlags(0)
	out := flag.String("out", "docs/img", "the `directory` for the charts")
	only := flag.String("only", "", "draw only the charts whose file names contain this `text`")
	flag.Parse()
	if _, err := os.Stat(*out); err != nil {
		log.Fatal("figures: ", err)
	}
	for _, f := range figures() {
		if !strings.Contains(f.file, *only) {
			continue
		}
		if err := f.draw(context.Background(), *out, os.Stdout); err != nil {
			log.Fatalf("figures: %s: %v", f.file, err)
		}
	}
}

// figure is one image, with a panel for each of its experiments.
type figure struct {
	file        string
	experiments []experiment
}

type experiment interface {
	// measure runs the experiment, and writes its figures to table.
	measure(ctx context.Context, table io.Writer) (chart.Lines, error)
}

func (f figure) draw(ctx context.Context, directory string, table io.Writer) error {
	var panels []chart.Panel
	for _, e := range f.experiments {
		panel, err := e.measure(ctx, table)
		if err != nil {
			return fmt.Errorf("%s: %w", panel.Title, err)
		}
		panels = append(panels, panel)
	}
	return chart.Save(filepath.Join(directory, f.file), panels...)
}
