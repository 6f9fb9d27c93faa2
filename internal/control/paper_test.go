package control

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func paperServer(t require.TestingT, window int) *PaperServer {
	s, err := NewPaperServer(DefaultPaperParams(), window, rand.New(rand.NewPCG(1, 2)))
	require.NoError(t, err)
	return s
}

// playRound offers the pings and returns a copy of the answers.
func playRound(s *PaperServer, pings ...Probability) []Probability {
	for _, p := range pings {
		s.Offer(p)
	}
	return slices.Clone(s.EndRound())
}

func halves(n int) []Probability { return slices.Repeat([]Probability{One / 2}, n) }

func TestSection2ServerTakesUniformSample(t *testing.T) {
	const pings, rounds = 64, 20_000
	s := paperServer(t, MaxWindow)
	var wins [pings]int
	for range rounds {
		var holders [16]int
		for sender := range pings {
			if slot, taken := s.Offer(One); taken {
				holders[slot] = sender
			}
		}
		require.Len(t, s.EndRound(), len(holders))
		for _, sender := range holders {
			wins[sender]++
		}
	}
	for sender, won := range wins {
		require.InEpsilon(t, rounds*16/pings, won, 0.05, "sender %d", sender)
	}
}

func TestSection4AveragingConservesLoad(t *testing.T) {
	sum := func(ps []Probability) string {
		total := new(big.Int)
		for _, p := range ps {
			total.Add(total, big.NewInt(int64(p)))
		}
		return total.String()
	}
	rapid.Check(t, func(t *rapid.T) {
		var pings []Probability
		for _, below := range rapid.SliceOfN(rapid.Uint64Max(uint64(One-1)), 1, 16).Draw(t, "below one") {
			pings = append(pings, One-Probability(below))
		}
		answers := playRound(paperServer(t, 10), pings...)
		require.Equal(t, sum(pings), sum(answers))
		require.LessOrEqual(t, slices.Max(answers)-slices.Min(answers), Least)
	})
}

func TestSection4RemainderGoesToRandomClients(t *testing.T) {
	const rounds = 10_000
	s := paperServer(t, MaxWindow)
	var extra [5]int
	for range rounds {
		for slot, answer := range playRound(s, 8, 8, 8, 8, 10) {
			extra[slot] += int(answer - 8)
		}
	}
	for _, units := range extra {
		require.InEpsilon(t, rounds*2/5, units, 0.05)
	}
}

func TestAlgorithm2EndOfWindow(t *testing.T) {
	const p = 17 << 56
	for name, tc := range map[string]struct {
		perRound   int
		last, want []Probability
	}{
		"low raises the smallest":  {9, []Probability{p, 5, p}, []Probability{NoAnswer, One, NoAnswer}},
		"high lowers the largest":  {16, []Probability{5, p, 7}, []Probability{NoAnswer, 16 << 56, NoAnswer}},
		"high spares a lone ping":  {16, []Probability{p}, []Probability{NoAnswer}},
		"the band answers nobody":  {12, []Probability{5, p}, []Probability{NoAnswer, NoAnswer}},
		"lowering stays above nil": {16, []Probability{Least, 2}, []Probability{NoAnswer, 2}},
	} {
		t.Run(name, func(t *testing.T) {
			s := paperServer(t, 20)
			for range 19 {
				require.Equal(t, halves(tc.perRound), playRound(s, halves(tc.perRound)...))
			}
			require.Equal(t, tc.want, playRound(s, tc.last...))
			require.Equal(t, []Probability{3, 3}, playRound(s, 2, 4), "the next round averages")
		})
	}
}

func TestAppendixGFlagWaitsForPing(t *testing.T) {
	for perRound, want := range map[int][]Probability{1: {One, NoAnswer}, 12: {10, 10}, 16: {NoAnswer, 16}} {
		s := paperServer(t, 20)
		for range 19 {
			playRound(s, halves(perRound)...)
		}
		s.Skip(3)
		require.Equal(t, want, playRound(s, 3, 17))
		require.Equal(t, []Probability{10, 10}, playRound(s, 3, 17), "the flag is spent")
	}
}

// The reason for Validate's bound on High.
func TestSection4HighAtCapacityNeverLowers(t *testing.T) {
	s := paperServer(t, 4)
	s.params.High = 16
	for range 100 {
		require.Subset(t, []Probability{NoAnswer, One / 2}, playRound(s, halves(1000)...))
	}
}

func TestPaperSkipEqualsEmptyRounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		window := rapid.IntRange(MinWindow, 30).Draw(t, "window")
		stepped := paperServer(t, window)
		stepped.elapsed = rapid.Uint64Max(40).Draw(t, "elapsed")
		stepped.count = rapid.Uint64Max(600).Draw(t, "count")
		stepped.pending = correction(rapid.IntRange(0, 2).Draw(t, "pending"))
		skipped := *stepped
		rounds := rapid.Uint64Max(100).Draw(t, "rounds")
		for range rounds {
			stepped.EndRound()
		}
		skipped.Skip(rounds)
		require.Equal(t, *stepped, skipped)
	})
}

func TestPaperShortenedWindowIsJudgedByItsLength(t *testing.T) {
	s := paperServer(t, 100)
	for range 50 {
		playRound(s, halves(12)...)
	}
	s.SetWindow(10)
	require.Equal(t, make([]Probability, 12), playRound(s, halves(12)...))
}

func TestLemmaB6AnswersKeepToFloor(t *testing.T) {
	s := paperServer(t, 2)
	s.SetFloor(One / 2)
	require.Equal(t, halves(16), playRound(s, slices.Repeat([]Probability{Least}, 16)...))
	require.Equal(t, One/2, slices.Max(playRound(s, halves(16)...)))
}

func TestPaperClampsReports(t *testing.T) {
	s := paperServer(t, 10)
	require.Equal(t, []Probability{One}, playRound(s, math.MaxUint64))
	require.Equal(t, []Probability{Least}, playRound(s, 0))
}

func TestAlgorithm1AppliesAnswers(t *testing.T) {
	c := NewPaperClient(100)
	for _, step := range []struct{ answer, want Probability }{{60, 60}, {NoAnswer, 60}, {Least, Least}, {math.MaxUint64, One}} {
		c.Apply(step.answer)
		require.Equal(t, step.want, c.Probability())
	}
}

func TestAlgorithm1GapsAreCoinTosses(t *testing.T) {
	const draws = 50_000
	rng := rand.New(rand.NewPCG(1, 2))
	for _, p := range []float64{1, 0.9, 0.25, 1e-3, 0x1p-60} {
		c := NewPaperClient(ProbabilityOf(p))
		var mean, first float64
		for range draws {
			gap := c.Gap(rng)
			mean += float64(gap) / draws
			if gap == 1 {
				first++
			}
		}
		require.InEpsilon(t, 1/p, mean, 0.02)
		require.InDelta(t, p, first/draws, 0.01)
	}
}

func TestProbabilityOf(t *testing.T) {
	require.Equal(t, 0x1p-60, ProbabilityOf(0x1p-60).Float())
	for _, x := range []float64{0, -1, 1e-30, math.NaN()} {
		require.Equal(t, Least, ProbabilityOf(x))
	}
	require.Equal(t, One, ProbabilityOf(math.Inf(1)))
}

func TestTable1ParamsAreValidated(t *testing.T) {
	for want, spoil := range map[string]func(*PaperParams){
		"slots (σ)":                    func(p *PaperParams) { p.Slots = 1 },
		"low (L) must be at least":     func(p *PaperParams) { p.Low = math.NaN() },
		"high (R) must be above":       func(p *PaperParams) { p.High = 10 },
		"high (R) must be below 14.41": func(p *PaperParams) { p.High = 16 },
		"ceiling (p̂) must":            func(p *PaperParams) { p.Ceiling = 0 },
		"tolerance (ε) must":           func(p *PaperParams) { p.Tolerance = -1 },
		"jump the band":                func(p *PaperParams) { p.Low = 11 },
	} {
		params := DefaultPaperParams()
		spoil(&params)
		_, err := NewPaperServer(params, 10, nil)
		require.ErrorContains(t, err, want)
	}
	_, err := NewPaperServer(DefaultPaperParams(), 1, nil)
	require.ErrorContains(t, err, "window (Δ)")
}

func TestLemmaE2Window(t *testing.T) {
	require.Equal(t, 1220, DefaultPaperParams().LemmaWindow(32, 1))
	require.Equal(t, 54, DefaultWindow(100))
	require.Equal(t, 32, DefaultWindow(1))
	require.Equal(t, MaxWindow, DefaultWindow(math.Inf(1)))
}
