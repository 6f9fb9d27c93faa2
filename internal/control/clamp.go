package control

import (
	"math"
	"time"
)

// within returns the value in [lo, hi] that is nearest to x. It takes NaN to lo,
// so that no corrupt value survives it.
func within(x, lo, hi float64) float64 {
	if x > hi {
		x = hi
	}
	if x >= lo {
		return x
	}
	return lo
}

// inSeconds is d.Seconds without its two divisions.
func inSeconds(d time.Duration) float64 { return float64(d) * 1e-9 }

// fromSeconds rounds up, so that whoever sleeps for the result wakes when the
// wait is over and not a nanosecond before.
func fromSeconds(s float64) time.Duration {
	return time.Duration(math.Ceil(within(s*1e9, 0, 1<<62)))
}

// greater and lesser are max and min for the path that every message takes. The
// built-ins spend several instructions on NaN and −0; these take NaN to bound.
func greater(x, bound float64) float64 {
	if x > bound {
		return x
	}
	return bound
}

func lesser(x, bound float64) float64 {
	if x < bound {
		return x
	}
	return bound
}
