package control

import "time"

const (
	// minRoom is the least number of typical messages that a gate's MaxWait covers.
	minRoom = 5
	// chanceRoom is the part of the room that chance bunching fills.
	chanceRoom = 1.0 / 8
	// burstRoom is the part of it that is open to a sender who is in a burst. A
	// flood begins as bursts, and must not displace those who keep their turns.
	// It exceeds the longest lead by a message, so a sender that waits for each
	// answer is never refused on its own account.
	burstRoom = 3.0 / 4
	// maxDebt is the longest that any cost can close a gate for, in seconds.
	maxDebt = 60
	// forecastTrust is the part of the usual surcharge that a message reserves.
	// Below 1, so that over time only true costs hold the gate back.
	forecastTrust = 0.8
	// costHalfLife is how long a gate remembers costs, in MaxWaits, once it has
	// seen costMemory messages.
	costHalfLife, costMemory = 5, 24
)

// lane says how far ahead of its slot a message may start, and how far away
// that slot may be, as fractions of the gate's MaxWait.
type lane struct{ lead, limit float64 }

var (
	// Senders within their share overtake the others, and find room last. What
	// starts early may queue in the handler, where nobody can overtake it.
	lightLane      = lane{lead: 1.0 / 2, limit: 1}
	backloggedLane = lane{lead: 1.0 / 32, limit: 7.0 / 8}
	// Senders ahead of their share leave room for those who keep to it, and
	// those too far ahead get only what would go unused.
	aheadLane = lane{lead: 1.0 / 32, limit: 1.0 / 4}
	spareLane = lane{}
)

// Gate holds admissions to a rate. It gives each message the next free slot in
// time, so its waiting room is one number. No message starts more than
// MaxWait/2 ahead of its slot, which is therefore the burst.
type Gate struct {
	perCost float64 // seconds that a unit of cost occupies
	maxWait float64 // seconds

	at   time.Duration
	debt float64 // seconds from at to the next free slot
	// forecast is the debt that surcharges usually come to. Without it, messages
	// whose cost is known only once they start would all fit into the room.
	forecast float64

	// Fading sums over admitted messages: their number, and the seconds that
	// their costs and surcharges took. One giant counts for a room at most.
	count, cost, late float64
	fadeIn            float64 // seconds until they are halved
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
	g.debt = within(g.debt+cost*g.perCost, 0, maxDebt)
}

// Admit gives a slot to a message of a backlogged sender, if one is near
// enough. The wait is until it may start or, if not ok, until there is room.
func (g *Gate) Admit(now time.Duration, cost float64) (wait time.Duration, ok bool) {
	g.advance(now)
	return g.admit(cost, backloggedLane, false)
}

func (g *Gate) admit(cost float64, l lane, busy bool) (wait time.Duration, ok bool) {
	if busy {
		return fromSeconds(cost * g.perCost), false
	}
	room := g.room()
	if debt := greater(g.debt, g.forecast); debt > 0 {
		if over := debt - l.limit*room; over > 0 {
			return fromSeconds(over), false
		}
		if early := debt - l.lead*room; early > 0 {
			wait = fromSeconds(early)
		}
	}
	g.debt = lesser(g.debt+cost*g.perCost, maxDebt)
	if g.late > 0 {
		g.forecast += forecastTrust * g.late / greater(g.count, 1)
	}
	g.count++
	g.cost += lesser(cost*g.perCost, greater(room, g.perCost)) // a cost of 1 is no giant
	return wait, true
}

// surcharge adds cost to a message that was admitted earlier.
func (g *Gate) surcharge(now time.Duration, cost float64) {
	g.Occupy(now, cost)
	g.late += min(cost*g.perCost, g.room())
}

// usualSurcharge returns the mean surcharge of recent messages.
func (g *Gate) usualSurcharge() float64 {
	if g.late == 0 {
		return 0
	}
	return g.late / greater(g.count, 1) / g.perCost
}

// backlog returns the seconds of waiting beyond chanceRoom, and whether that is
// more than a couple of messages of the given cost would explain.
func (g *Gate) backlog(cost float64) (wait float64, congested bool) {
	room := g.room()
	wait = greater(g.debt-chanceRoom*room, 0)
	return wait, wait > room/4+2*cost*g.perCost
}

// room returns the length of the waiting room in seconds.
func (g *Gate) room() float64 {
	if few := minRoom * (g.cost + g.late); few > g.maxWait*g.count {
		return within(few/greater(g.count, 1), g.maxWait, maxDebt)
	}
	return g.maxWait
}

// advance frees the slots that have passed, and returns how many seconds that was.
func (g *Gate) advance(now time.Duration) (elapsed float64) {
	if now > g.at { // a clock that goes back frees no slot
		elapsed = inSeconds(now - g.at)
	}
	g.at = now
	g.debt, g.forecast = greater(g.debt-elapsed, 0), greater(g.forecast-elapsed, 0)
	if g.fadeIn -= elapsed; g.fadeIn < 0 {
		g.fade()
	}
	return elapsed
}

func (g *Gate) fade() {
	g.fadeIn = costHalfLife * g.maxWait
	if g.count > costMemory { // a slow or idle gate keeps what it knows
		g.count, g.cost, g.late = g.count/2, g.cost/2, g.late/2
	}
	// Surcharges that fail to come must not keep an unused gate closed.
	if g.debt == 0 && g.forecast > g.maxWait {
		g.late, g.forecast = g.late/2, g.forecast/2
	}
}
