package control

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
