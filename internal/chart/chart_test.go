package chart

import (
	"bytes"
	"encoding/xml"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func sampler() Figure {
	return Figure{Columns: 2, Panels: []Panel{
		Lines{
			Title: "<script>load</script>", X: Axis{Label: "clients", Log: true}, Y: Axis{Label: "rounds"},
			Series: []Series{
				{Name: "measured", X: []float64{10, 1e3, 1e6}, Y: []float64{3, 14, 9}, Markers: true},
				{Name: "bound σ Δ", X: []float64{10, 1e6}, Y: []float64{1, 5}, Dashed: true},
			},
			References: []Reference{{Label: "capacity", Value: 16}, {Label: "crowd", Value: 500, Vertical: true}},
		},
		Bars{Title: "linear", Groups: []string{"tree", "ring"}, Series: []BarSeries{{"on", []float64{0.98, 0}}, {"off", []float64{0.06, 0.5}}}},
		Bars{Title: "log", Y: Axis{Log: true}, Groups: []string{"tree", "ring"}, Series: []BarSeries{{"on", []float64{31, 226_000}}}},
		Graph{Title: "overlay", Nodes: []Node{{"0", 1, 1, 1}, {"1", 0, 0, 0}, {"2", 2, 0, 0.5}}, Links: []Link{{1, 0, 1}, {2, 0, 0}, {2, 2, 0}}},
	}}
}

func TestPNGHoldsGridOfPanels(t *testing.T) {
	path := filepath.Join(t.TempDir(), "figure.png")
	require.NoError(t, sampler().Save(path))
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	image, err := png.DecodeConfig(bytes.NewReader(data))
	require.NoError(t, err)
	require.Equal(t, []int{1400, 1000}, []int{image.Width, image.Height})
}

func TestSVGKeepsLabelsAsText(t *testing.T) {
	var image bytes.Buffer
	require.NoError(t, sampler().Write(&image, SVG))
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	require.NoError(t, xml.Unmarshal(image.Bytes(), &svg))
	require.Subset(t, svg.Texts, []string{"<script>load</script>", "measured", "capacity", "1M", "226k", "0.98", "ring"})
}

func TestSparseDataIsDrawn(t *testing.T) {
	for _, axis := range []Axis{{}, {Log: true}} {
		for _, values := range [][]float64{nil, {1}, {0.5, 0.5}} {
			panel := Lines{X: axis, Y: axis, Series: []Series{{X: values, Y: values}}}
			require.NoError(t, Figure{Panels: []Panel{panel, Graph{}}}.Write(io.Discard, SVG))
		}
	}
}

func TestBadDataIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "figure.svg")
	for want, panel := range map[string]Panel{
		"1 X values but 0":       Lines{Series: []Series{{X: []float64{1}}}},
		`axis "n" cannot show 0`: Lines{X: Axis{Label: "n", Log: true}, Series: []Series{{X: []float64{0}, Y: []float64{0}}}},
		"cannot show NaN":        Bars{Groups: []string{"a"}, Series: []BarSeries{{Values: []float64{math.NaN()}}}},
		"0 values for 1 groups":  Bars{Groups: []string{"a"}, Series: []BarSeries{{}}},
		"leaves the 0 nodes":     Graph{Links: []Link{{}}},
	} {
		require.ErrorContains(t, Save(path, panel), want)
		require.NoFileExists(t, path)
	}
	require.ErrorContains(t, Save("figure.gif", Graph{}), ".png or .svg")
}
