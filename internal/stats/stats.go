// Package stats summarizes measurements for tests and examples.
package stats

import (
	"cmp"
	"math"
	"slices"
)

// Jain returns Jain's fairness index of the amounts: 1 if they are equal, 1/n
// if one of n has everything, and 0 if all are zero.
func Jain[T ~int | ~int64 | ~uint64 | ~float64](amounts []T) float64 {
	var sum, squares float64
	for _, a := range amounts {
		sum += float64(a)
		squares += float64(a) * float64(a)
	}
	if squares == 0 {
		return 0
	}
	return sum * sum / (float64(len(amounts)) * squares)
}

// Quantile returns the smallest sample that the fraction q of the samples do
// not exceed, or the zero value if there are none.
func Quantile[T cmp.Ordered](samples []T, q float64) T {
	if len(samples) == 0 {
		var zero T
		return zero
	}
	rank := int(math.Ceil(q * float64(len(samples))))
	return slices.Sorted(slices.Values(samples))[min(max(rank, 1), len(samples))-1]
}
