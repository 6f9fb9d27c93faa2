package sim

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSection2InboxKeepsUniformSample(t *testing.T) {
	const rounds, slots = 5000, 4
	counts := []int{1, 1, 30, 1, 2, 60, 5} // 100 in all
	b := inbox{rng: rand.New(rand.NewPCG(1, 2)), server: stateless{}, slots: make([]ping, 0, slots)}
	taken := make([]float64, len(counts))
	for round := range uint64(rounds) {
		b.open(round)
		for client, count := range counts {
			b.offer(&ping{client: client}, count)
		}
		for _, p := range b.slots {
			taken[p.client]++
		}
	}
	require.Equal(t, b.sent-rounds*slots, b.shed)
	for client, count := range counts {
		require.InEpsilon(t, float64(count)*rounds*slots/100, taken[client], 0.15, "client %d", client)
	}
}

func TestInboxLosesItsPart(t *testing.T) {
	const draws = 2000
	b := inbox{rng: rand.New(rand.NewPCG(1, 2)), loss: 0.25}
	for _, count := range []int{1, 50, 1_000_000} {
		lost := 0
		for range draws {
			lost += b.lose(count)
		}
		require.InEpsilon(t, b.loss*draws*float64(count), lost, 0.1)
	}
}
