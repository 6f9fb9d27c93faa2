package control

const (
	// sizeMemory is about how many messages a typical size is taken over.
	sizeMemory = 64
	// sizeOutlier is the most times the typical size that a message counts
	// as, so that one giant does not pass for the rule.
	sizeOutlier = 8
)

// sizeMean is the cost per weight of the message that a typical unit of cost
// travels in. Large messages weigh more than in a plain mean, because their
// senders are the slowest to hear feedback and carry most of the load.
type sizeMean struct {
	cost, moment float64 // fading sums of the cost, and of cost × size
	count        float64 // messages since the last fold
	mean         float64
}

// add counts a message.
func (m *sizeMean) add(cost, weight float64) {
	m.count++
	m.extend(cost, weight)
}

// extend counts more cost of a message that was added earlier.
func (m *sizeMean) extend(cost, weight float64) {
	size := cost / weight
	if most := sizeOutlier * m.mean; size > most && most > 0 {
		size, cost = most, most*weight
	}
	m.cost += cost
	m.moment += cost * size
}

// fold takes what was counted into the value, which changes at no other time.
func (m *sizeMean) fold() {
	if !(m.cost > 0 && m.moment > 0 && m.count >= 0) {
		*m = sizeMean{}
		return
	}
	m.mean = within(m.moment/m.cost, MinCost/MaxWeight, MaxCost/MinWeight)
	m.cost = within(m.cost*sizeMemory/(sizeMemory+m.count), 0, sizeMemory*MaxCost)
	m.moment, m.count = m.mean*m.cost, 0
}

// value returns the mean, or 1 before any message.
func (m *sizeMean) value() float64 {
	if m.mean > 0 {
		return m.mean
	}
	return 1
}
