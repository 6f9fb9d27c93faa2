package chart

import (
	"io"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func scorecardOf(scores ...Score) Figure {
	return Figure{Panels: []Panel{Scorecard{
		Rows:    []ScoreRow{{Name: "hare", StandsOut: true}, {Name: "tortoise"}},
		Columns: []ScoreColumn{{Heading: "Naps", Note: "fewer is better", Scores: scores}},
	}}}
}

func TestScorecardShowsItsText(t *testing.T) {
	for _, naps := range []float64{3, 0} { // a column of zeros has no scale
		var svg strings.Builder
		require.NoError(t, scorecardOf(Score{naps, "some"}, Score{0, "none"}).Write(&svg, SVG))
		for _, want := range []string{"hare", "tortoise", "Naps", "fewer is better", "some", "none"} {
			require.Contains(t, svg.String(), ">"+want+"<")
		}
		require.NotContains(t, svg.String(), "NaN")
	}
}

func TestScorecardRejectsWhatItCannotDraw(t *testing.T) {
	for want, figure := range map[string]Figure{
		"needs rows and columns": {Panels: []Panel{Scorecard{}}},
		"1 scores for 2 rows":    scorecardOf(Score{}),
		"cannot show -1":         scorecardOf(Score{}, Score{Value: -1}),
		"cannot show NaN":        scorecardOf(Score{}, Score{Value: math.NaN()}),
	} {
		require.ErrorContains(t, figure.Write(io.Discard, SVG), want)
	}
}
