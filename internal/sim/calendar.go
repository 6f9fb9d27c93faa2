package sim

import (
	"math"
	"math/bits"
)

// never is later than any round.
const never = math.MaxUint64

// calendar holds the round of each client's next ping. It is a radix heap: time
// only moves forward, so an appointment is filed by the highest bit in which it
// differs from today, and filed again only as that bit falls.
type calendar struct {
	due   []uint64 // by client. An appointment that disagrees was cancelled.
	today uint64
	files [65][]appointment
	first [65]uint64 // the earliest round in each file that is not empty
}

type appointment struct {
	round  uint64
	client int
}

// book replaces the client's appointment. The round is not before the latest take.
func (c *calendar) book(client int, round uint64) {
	if c.due[client] != round {
		c.due[client] = round
		c.file(appointment{round, client})
	}
}

func (c *calendar) file(a appointment) {
	i := bits.Len64(a.round ^ c.today)
	if len(c.files[i]) == 0 || a.round < c.first[i] {
		c.first[i] = a.round
	}
	c.files[i] = append(c.files[i], a)
}

// next returns a round before which nobody is due.
func (c *calendar) next() uint64 {
	for i := range c.files {
		if len(c.files[i]) > 0 {
			return c.first[i]
		}
	}
	return never
}

// take appends to clients those that are due in a round no later than next.
// They are left without an appointment.
func (c *calendar) take(round uint64, clients []int) []int {
	i := bits.Len64(round ^ c.today)
	c.today = round
	for _, a := range c.files[i] {
		switch {
		case c.due[a.client] != a.round:
		case a.round == round:
			c.due[a.client] = never
			clients = append(clients, a.client)
		default:
			c.file(a)
		}
	}
	c.files[i] = c.files[i][:0]
	return clients
}
