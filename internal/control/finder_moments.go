package control

import "math"

// moments is the mean and spread of some samples.
type moments struct {
	count, sum, squares float64
}

func (m *moments) add(x float64) {
	m.count++
	m.sum += x
	m.squares += x * x
}

// keep fades the samples until they weigh as much as count of them.
func (m *moments) keep(count float64) {
	if m.count > count {
		scale := count / m.count
		m.count, m.sum, m.squares = count, m.sum*scale, m.squares*scale
	}
}

func (m *moments) merge(other moments) {
	m.count, m.sum, m.squares = m.count+other.count, m.sum+other.sum, m.squares+other.squares
}

func (m *moments) mean() float64 { return m.sum / max(m.count, 1) }

func (m *moments) deviation() float64 {
	return math.Sqrt(max(m.squares/max(m.count, 1)-m.mean()*m.mean(), 0))
}
