package main

import (
	"math"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/internal/demo"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/debruijn"
)

// layout puts the nodes in ring order, evenly spaced so that none hides another.
func layout(ids []peer.ID, _ [][]int) []demo.Point {
	ring := make([]overlay.Key, len(ids))
	for i, id := range ids {
		ring[i] = debruijn.Position(id)
	}
	slices.Sort(ring)
	points := make([]demo.Point, len(ids))
	for i, id := range ids {
		rank, _ := slices.BinarySearch(ring, debruijn.Position(id))
		points[i].X, points[i].Y = math.Sincos(2 * math.Pi * float64(rank) / float64(len(ids)))
	}
	return points
}
