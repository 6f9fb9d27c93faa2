package control

import "time"

// minRoom is the least number of typical messages that a gate's MaxWait covers.
const minRoom = 5

// lane says how far ahead of its slot a message may start, and how far away
// that slot may be, as fractions of the gate's MaxWait.
type lane struct{ lead, limit float64 }

var (
	// Senders within their share overtake the others, and find room last.
	lightLane      = lane{lead: 1.0 / 2, limit: 1}
	backloggedLane = lane{lead: 1.0 / 8, limit: 7.0 / 8}
	// Senders past their share get only what would go unused.
	spareLane = lane{}
)

// Gate holds admissions to a rate. It gives each message the next free slot in
// time, so its waiting room is one number. No message starts more than
// MaxWait/2 ahead of its slot, which is therefore the burst.
type Gate struct {
	perCost float64 // seconds that a unit of cost occupies
	maxWait float64 // seconds
	cost    runningMean

	debt float64 // seconds from at to the next free slot
	at   time.Duration
}

// NewGate returns an idle gate for rate units of cost a second.
func NewGate(rate float64, maxWait time.Duration) Gate {
	return Gate{perCost: 1 / rate, maxWait: inSeconds(maxWait)}
}

// SetRate changes the rate. Slots that were given out stay as they are.
func (g *Gate) SetRate(rate float64) { g.perCost = 1 / rate }

// Occupy takes slots for cost that did not ask for them.
func (g *Gate) Occupy(now time.Duration, cost float64) {
	g.advance(now)
	g.debt += cost * g.perCost
}

// Admit gives a slot to a message of a backlogged sender, if one is near
// enough. The wait is until it may start or, if not ok, until there is room.
func (g *Gate) Admit(now time.Duration, cost float64) (wait time.Duration, ok bool) {
	g.advance(now)
	return g.admit(cost, backloggedLane)
}

func (g *Gate) admit(cost float64, l lane) (wait time.Duration, ok bool) {
	room := g.room()
	if over := g.debt - l.limit*room; over > 0 {
		return fromSeconds(over), false
	}
	if early := g.debt - l.lead*room; early > 0 {
		wait = fromSeconds(early)
	}
	g.debt += cost * g.perCost
	g.cost.add(cost, sizeGain)
	return wait, true
}

// surcharge adds cost to a message that was admitted earlier.
func (g *Gate) surcharge(now time.Duration, cost float64) {
	g.Occupy(now, cost)
	g.cost.value += g.cost.gain * cost
}

// backlog returns what a backlogged sender would wait.
func (g *Gate) backlog() time.Duration {
	return time.Duration(max(g.debt-backloggedLane.lead*g.room(), 0) * 1e9)
}

func (g *Gate) room() float64 {
	if few := minRoom * g.cost.value * g.perCost; few > g.maxWait {
		return few
	}
	return g.maxWait
}

func (g *Gate) advance(now time.Duration) {
	if now > g.at { // a clock that goes back frees no slot
		g.debt -= inSeconds(now - g.at)
	}
	g.debt, g.at = within(g.debt, 0, maxDebt), now
}

// maxDebt is the longest that any cost can close a gate for, in seconds.
const maxDebt = 60
