package control

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAlgorithm1PacerSendsPTimesARound(t *testing.T) {
	const round, sends = 10 * time.Millisecond, 20_000
	p := NewPaperPacer(0, round, time.Minute, rand.New(rand.NewPCG(1, 1)))
	var now time.Duration
	for range sends {
		// The answer comes late, and must not bias the gap that it redraws.
		delay := p.Delay(now)
		late := min(delay, 25*time.Millisecond)
		p.Hear(now+late, One/8, round)
		now += late + p.Delay(now+late)
		p.Send(now)
	}
	require.InEpsilon(t, 12.5, sends/now.Seconds(), 0.03)
	require.InEpsilon(t, 12.5, p.Rate(), 1e-9)
}

func TestPaperPacerKeepsToSilenceLimit(t *testing.T) {
	p := NewPaperPacer(0, time.Second, time.Minute, rand.New(rand.NewPCG(1, 1)))
	p.Hear(0, Least, 1<<62)
	require.Equal(t, time.Minute, p.Delay(0))
	require.Equal(t, time.Minute, p.Delay(-time.Hour))
}
