package control

// Burst is how many messages a sender may send at once after a rest.
const Burst = 8

// The ranges of costs and weights.
const (
	MinCost   = 1e-6
	MaxCost   = 1e12
	MinWeight = 1e-3
	MaxWeight = 1e6
)

// LimitCost returns the valid cost nearest to cost; NaN counts as the least.
func LimitCost(cost float64) float64 { return within(cost, MinCost, MaxCost) }

// LimitWeight returns the valid weight nearest to weight; NaN counts as the least.
func LimitWeight(weight float64) float64 { return within(weight, MinWeight, MaxWeight) }
