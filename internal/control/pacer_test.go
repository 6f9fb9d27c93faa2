package control

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// hostileFloat draws the numbers that break careless arithmetic.
var hostileFloat = rapid.OneOf(rapid.Float64(),
	rapid.SampledFrom([]float64{math.NaN(), math.Inf(1), math.Inf(-1), 0, math.SmallestNonzeroFloat64, math.MaxFloat64}))

// sendNow sends for as long as the pacer allows without a wait, and returns the turns.
func sendNow(p *Pacer, now time.Duration) (turns []Turn) {
	for p.Delay(now) == 0 {
		turns = append(turns, p.Send(now))
	}
	return turns
}

func TestPacerBurstsThenKeepsToShare(t *testing.T) {
	p := NewPacer(0, DefaultPacerParams())
	turns := sendNow(&p, 0)
	require.Len(t, turns, Burst)
	require.Equal(t, Ping{}, turns[0].Ping)
	require.True(t, turns[1].Stale)
	require.False(t, turns[Burst-2].Backlogged)
	require.True(t, turns[Burst-1].Backlogged)

	p.Hear(30*time.Millisecond, Burst, Feedback{Share: 4})
	require.Equal(t, 220*time.Millisecond, p.Delay(30*time.Millisecond), "a turn runs from the last send")
	require.Equal(t, Ping{Rate: 4, Backlogged: true}, p.Send(250*time.Millisecond).Ping)
}

func TestPacerBurstIsInMessagesOfAnyCost(t *testing.T) {
	p := NewPacer(0, DefaultPacerParams())
	turn := p.Send(0)
	p.Settle(1, turn.Cost, 4096)
	p.Hear(0, turn.Number, Feedback{Share: 8192})
	require.Len(t, sendNow(&p, 0), Burst-1)
	require.Equal(t, 500*time.Millisecond, p.Delay(0))
	require.Equal(t, 2.0, p.Rate(0))
}

func TestPacerLosesBurstByOutrunningFallingShare(t *testing.T) {
	p := NewPacer(0, DefaultPacerParams())
	var now time.Duration
	for ; p.Delay(now) == 0; now += 10 * time.Millisecond {
		p.Hear(now, p.Send(now).Number, Feedback{Share: 1 / float64(p.sent)})
	}
	require.Less(t, p.sent, uint64(Burst))
}

func TestPacerWaitsOneTurnAfterRefusals(t *testing.T) {
	p := NewPacer(0, DefaultPacerParams())
	for _, turn := range sendNow(&p, 0) {
		p.Settle(1, turn.Cost, 100)
		p.Hear(0, turn.Number, Feedback{Share: 100, Refused: true})
	}
	require.Equal(t, time.Second, p.Delay(0))
	p.Hear(0, Burst, Feedback{Share: 100, Refused: true, Pause: 3 * time.Second})
	require.Equal(t, 3*time.Second, p.Delay(0))
}

func TestPacerIgnoresOvertakenAnswer(t *testing.T) {
	p := NewPacer(0, DefaultPacerParams())
	first, second := p.Send(0), p.Send(0)
	p.Hear(0, second.Number, Feedback{Share: 20})
	p.Hear(0, first.Number, Feedback{Share: 5000})
	require.Equal(t, 20.0, p.Share(0))
}

func TestPacerFeedbackExpiresOnlyDownward(t *testing.T) {
	params := DefaultPacerParams()
	later := params.Expiry + 1
	for share, want := range map[float64]float64{5000: params.BlindRate, 0.1: 0.1} {
		p := NewPacer(0, params)
		p.Hear(0, p.Send(0).Number, Feedback{Share: share})
		require.Equal(t, want, p.Share(later))
	}
}

func TestPacerSurvivesLyingServer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		params := DefaultPacerParams()
		p, now := NewPacer(0, params), time.Duration(0)
		for range rapid.IntRange(1, 20).Draw(t, "lies") {
			turn := p.Send(now)
			require.GreaterOrEqual(t, turn.Rate, 0.0)
			p.Settle(rapid.IntRange(0, 3).Draw(t, "settled"), turn.Cost, hostileFloat.Draw(t, "charged"))
			p.Hear(now, rapid.Uint64().Draw(t, "number"), Feedback{
				Share:   hostileFloat.Draw(t, "share"),
				Refused: rapid.Bool().Draw(t, "refused"),
				Pause:   time.Duration(rapid.Int64().Draw(t, "pause")),
			})
			require.Positive(t, p.Rate(now))
			delay := p.Delay(now)
			require.LessOrEqual(t, delay, params.Silence)
			now += delay
		}

		// Once the server tells the truth, the pacer comes to follow it.
		var delay time.Duration
		for range 500 {
			turn := p.Send(now)
			p.Settle(1, turn.Cost, 1)
			p.Hear(now, turn.Number, Feedback{Share: 4})
			delay = p.Delay(now)
			now += delay
		}
		require.InEpsilon(t, 0.25, delay.Seconds(), 0.01)
	})
}
