package control

import "math"

// moments is the mean and spread of some samples.
type moments struct {
	count, sum, squares float64
}

// add takes a sample, and fades the others so that all weigh at most memory.
func (m *moments) add(x, memory float64) {
	m.merge(moments{1, x, x * x}, memory)
}

func (m *moments) merge(other moments, memory float64) {
	scale := 1.0
	if room := greater(memory-other.count, 0); m.count > room {
		scale = room / m.count
	}
	m.count, m.sum, m.squares = m.count*scale+other.count, m.sum*scale+other.sum, m.squares*scale+other.squares
}

func (m *moments) mean() float64 { return m.sum / greater(m.count, 1) }

func (m *moments) variance() float64 {
	return greater(m.squares/greater(m.count, 1)-m.mean()*m.mean(), 0)
}

func (m *moments) deviation() float64 { return math.Sqrt(m.variance()) }

// above returns how far m's mean is above other's, and the standard error of that.
func (m *moments) above(other *moments) (difference, doubt float64) {
	return m.mean() - other.mean(),
		math.Sqrt(m.variance()/greater(m.count-1, 1) + other.variance()/greater(other.count-1, 1))
}
