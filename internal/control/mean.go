package control

import "math"

// runningMean is the mean of recent samples. It is exact for the first few, so
// it needs no starting value.
type runningMean struct {
	value float64
	gain  float64 // weight of the latest sample; zero before the first
}

// add takes a sample into a mean over about 1/minGain of them.
func (m *runningMean) add(sample, minGain float64) {
	switch {
	case m.gain == minGain:
	case m.gain > minGain && m.gain <= 1:
		m.gain = max(m.gain/(1+m.gain), minGain)
	default:
		m.value, m.gain = 0, 1
	}
	m.value += m.gain * (sample - m.value)
}

// or returns the mean, or fallback if it has no positive value.
func (m *runningMean) or(fallback float64) float64 {
	if m.gain > 0 && m.value > 0 {
		return m.value
	}
	return fallback
}

// ease moves a rate, averaged over the given memory, by an amount that came in
// the last dt. Times are in seconds, and dt may be zero.
func ease(rate, amount, dt, memory float64) float64 {
	faded := -math.Expm1(-dt / memory)
	if dt > 0 {
		memory = dt / faded
	}
	return within(rate*(1-faded)+amount/memory, 0, math.MaxFloat64)
}
