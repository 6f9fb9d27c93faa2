package overlay

import (
	"math"
	"slices"
	"time"
)

const (
	// A message takes room in the budget for at least about minHold, so a source
	// whose paths are short gets no more than others, and for at most maxHold, so
	// messages that are stuck do not block the rest.
	minHold, maxHold = 700 * time.Millisecond, linkTimeout
	// Congestion is over after calmTime, or calmRun results, without a sign of it.
	calmTime, calmRun = 3 * time.Second, 100
	// backoff is the most of its size that the budget loses by one result.
	backoff = 1.0 / 12
	// With fewer than manyFlows it loses less, since the flows' own windows can
	// hold the load. With more, one message in each is too much for a network.
	manyFlows = 100
)

// budget is a source's window over all destinations. In congestion it grows by
// one a round and shrinks in proportion to its size, as in TCP, which keeps
// sources close to equal even if some meet far more queues than others.
type budget struct {
	window window
	held   int   // messages that take room
	starts meter // of such messages

	// slow are the destinations that last kept a message waiting. It takes a
	// further one to suggest that the network is at fault.
	slow      [2]KeyRange
	congested time.Time // when that last happened
	since     int       // the results after it
}

func newBudget() budget { return budget{window: newWindow(2, 16), starts: meter{horizon: minHold}} }

func (b *budget) used(now time.Time) float64 { return max(float64(b.held), b.starts.countAt(now)) }

func (b *budget) allows(now time.Time) bool { return b.window.allows(now, b.used(now)) }

func (b *budget) take(now time.Time) {
	b.held++
	b.starts.mark(now)
}

// hear applies the slack of a message to one of a number of flows.
func (b *budget) hear(now time.Time, to KeyRange, change float64, flows int) {
	switch b.since++; {
	case change < 0 && slices.Contains(b.slow[:], to):
		return
	case change < 0:
		b.slow, b.congested, b.since = [2]KeyRange{to, b.slow[0]}, now, 0
		change *= min(backoff*math.Pow(min(float64(flows)/manyFlows, 1), 3)*b.window.size, 1)
	case b.since < calmRun && now.Sub(b.congested) < calmTime:
		change = 0
	}
	b.window.adjust(now, change, b.used(now))
}
