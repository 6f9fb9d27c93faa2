package overlay

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

func TestQueueServesNeighboursByWeight(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		weights := rapid.SliceOfN(rapid.Float64Range(0.1, 100), 2, 6).Draw(t, "weights")
		q := newQueue(func(p peer.ID) float64 { return weights[p[0]] })
		total := 0.0
		for i, weight := range weights {
			q.push(&message{from: peer.ID([]byte{byte(i)})})
			total += weight
		}
		// Each neighbour brings its next message only when the last has left.
		const turns = 1000
		served := make([]int, len(weights))
		for range turns {
			p := q.peek(anyMessage)
			q.serve(p)
			q.push(p)
			served[p.from[0]]++
		}
		for i, weight := range weights {
			require.InDelta(t, turns*weight/total, served[i], float64(len(weights)))
		}
	})
}

func TestQueueKeepsOrderButPassesMessagesThatCannotGo(t *testing.T) {
	q := newQueue(func(peer.ID) float64 { return 1 })
	for key := range uint64(5) {
		q.push(&message{Message: frame.Message{Key: key}, from: "a"})
	}
	odd := func(p *message) bool { return p.Key%2 == 1 }
	var order []uint64
	for p := q.peek(odd); p != nil; p = q.peek(odd) {
		q.serve(p)
		order = append(order, p.Key)
	}
	for _, p := range q.all() {
		order = append(order, p.Key)
	}
	assert.Equal(t, []uint64{1, 3, 0, 2, 4}, order)
}
