package main

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/internal/demo"
)

// layout gives each leaf a column, and centres each parent above its children.
func layout(_ []peer.ID, parents [][]int) []demo.Point {
	children := make([][]int, len(parents))
	for node, parent := range parents {
		if len(parent) > 0 {
			children[parent[0]] = append(children[parent[0]], node)
		}
	}
	points := make([]demo.Point, len(parents))
	var columns float64
	var place func(node int, depth float64)
	place = func(node int, depth float64) {
		first := columns
		for _, child := range children[node] {
			place(child, depth+1)
		}
		columns = max(columns, first+1)
		points[node] = demo.Point{X: (first + columns - 1) / 2, Y: -depth}
	}
	for node, parent := range parents {
		if len(parent) == 0 {
			place(node, 0)
		}
	}
	return points
}
