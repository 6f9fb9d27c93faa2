// Package joblength has the distributions from which tests draw the lengths of jobs.
package joblength

import (
	"math"
	"math/rand/v2"
)

// Distribution is a distribution with a mean of 1.
type Distribution struct {
	Name string
	Draw func(*rand.Rand) float64
	P99  float64
}

// The distributions, from the narrowest to the widest.
var (
	Fixed       = Distribution{"fixed", func(*rand.Rand) float64 { return 1 }, 1}
	Exponential = Distribution{"exponential", (*rand.Rand).ExpFloat64, math.Log(100)}
	LogNormal   = Distribution{"lognormal", func(r *rand.Rand) float64 { return math.Exp(1.2*r.NormFloat64() - 0.72) }, 7.94}
	// Bimodal has one job in fifty take 200 times as long as the others.
	Bimodal = Distribution{"bimodal", func(r *rand.Rand) float64 {
		if r.IntN(50) == 0 {
			return 200 / 4.98
		}
		return 1 / 4.98
	}, 40.2}
)
