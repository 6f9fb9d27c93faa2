package sim

import "math"

// census follows the clients' probabilities, so that judging a state seldom
// takes a look at them all.
type census struct {
	p     []float64 // by client
	load  float64   // P
	floor float64   // no p is below it
	// suspect is the client that was last found below its share. It is likely
	// to be there still.
	suspect int
}

func (c *census) clients() int { return len(c.p) }

func (c *census) set(client int, p float64) {
	c.load += p - c.p[client]
	c.p[client] = p
	if p < c.floor {
		c.floor = p
	}
}

// resize removes the last clients, or adds some at p = 0.
func (c *census) resize(clients int) {
	for client := clients; client < len(c.p); client++ {
		c.set(client, 0)
	}
	c.p, c.floor, c.suspect = c.p[:clients], 0, 0
}

// safe reports whether the state is busy and weakly fair: P is in [low, high],
// and every p is at least P/2n.
func (c *census) safe(low, high float64) bool {
	if c.load < low || c.load > high {
		return false
	}
	threshold := c.load / float64(2*len(c.p))
	if c.floor >= threshold {
		return true
	}
	least := math.Inf(1)
	for range c.p {
		p := c.p[c.suspect]
		if p < threshold {
			return false
		}
		least = min(least, p)
		if c.suspect++; c.suspect == len(c.p) {
			c.suspect = 0
		}
	}
	c.floor = least
	return true
}

// sample measures the clients afresh.
func (c *census) sample() Sample {
	s := Sample{Clients: len(c.p), Least: math.Inf(1)}
	for _, p := range c.p {
		s.Load, s.Least = s.Load+p, min(s.Least, p)
	}
	mean := s.Load / float64(len(c.p))
	for _, p := range c.p {
		s.Spread += (p - mean) * (p - mean)
	}
	return s
}
