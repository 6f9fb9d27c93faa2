package control

import "math/rand/v2"

// PaperClient is Algorithm 1: the sending side of one edge under the Paper law.
// The zero value holds the probability Least.
type PaperClient struct {
	p Probability // p(v)
}

// NewPaperClient returns a client that starts with the probability p.
func NewPaperClient(p Probability) PaperClient { return PaperClient{p: p} }

// Probability returns what the client reports in a ping: a value in (0, 1].
func (c *PaperClient) Probability() Probability { return c.p.within(One) }

// Gap draws the number of rounds until the next ping, at least 1. The coin has
// no memory, so a gap may be drawn afresh at any time, and should be after Apply.
func (c *PaperClient) Gap(rng *rand.Rand) uint64 { return c.Probability().Gap(rng) }

// Apply takes the server's answer to a ping.
func (c *PaperClient) Apply(answer Probability) {
	if answer != NoAnswer {
		c.p = answer
	}
}
