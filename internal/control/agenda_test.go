package control

import "time"

// agenda is a binary heap of events. Those due at the same time leave in the
// order in which they came.
type agenda struct {
	pending []event
	added   int
}

type event struct {
	at    time.Duration
	order int
	do    func()
}

func (e event) before(other event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

func (a *agenda) add(at time.Duration, do func()) {
	e := event{at: at, order: a.added, do: do}
	a.added++
	a.pending = append(a.pending, e)
	i := len(a.pending) - 1
	for ; i > 0 && e.before(a.pending[(i-1)/2]); i = (i - 1) / 2 {
		a.pending[i] = a.pending[(i-1)/2]
	}
	a.pending[i] = e
}

// next removes the earliest event, unless it is due after the deadline.
func (a *agenda) next(deadline time.Duration) (event, bool) {
	if len(a.pending) == 0 || a.pending[0].at > deadline {
		return event{}, false
	}
	n := len(a.pending) - 1
	first, last := a.pending[0], a.pending[n]
	i := 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && a.pending[child+1].before(a.pending[child]) {
			child++
		}
		if last.before(a.pending[child]) {
			break
		}
		a.pending[i] = a.pending[child]
	}
	a.pending[i] = last
	a.pending = a.pending[:n]
	return first, true
}
