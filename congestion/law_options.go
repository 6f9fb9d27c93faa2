package congestion

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Law is the rule by which a server sets its senders' rates. Clients follow
// whichever the server runs.
type Law int

const (
	// Share corrects every sender at once, and polices those that ignore it.
	// It is the default.
	Share Law = iota
	// Paper is the protocol of "A Loosely Self-stabilizing Protocol for
	// Randomized Congestion Control with Logarithmic Memory", as published. It
	// is a reference: it corrects one sender every Δ rounds, trusts them all,
	// and lets each send at most once a round.
	Paper
)

// String returns "share" or "paper".
func (l Law) String() string { return nameOf(l, "share", "paper") }

// WithLaw chooses the law. [Paper] needs either [WithCapacity] or [WithRound].
func WithLaw(law Law) ServerOption {
	return func(c *serverConfig) error {
		c.law = law
		return inRange("law", int(law), int(Share), int(Paper))
	}
}

// PaperParams are the constants of the [Paper] law. Loads are in messages a round.
type PaperParams struct {
	Slots     int     // σ: the messages that the server takes in a round
	Low       float64 // L: below this load the server raises a sender
	High      float64 // R: above this load it lowers one
	Tolerance float64 // ε: the error allowed in its estimate of the load
	Ceiling   float64 // p̂: the greatest chance that a sender sends in a round
}

// DefaultPaperParams returns σ = 16, L = 10, R = 14, ε = 1 and p̂ = 1.
func DefaultPaperParams() PaperParams {
	p := control.DefaultPaperParams()
	return PaperParams{Slots: p.Slots, Low: p.Low, High: p.High, Tolerance: p.Tolerance, Ceiling: p.Ceiling.Float()}
}

// WithPaperParams sets the constants of the [Paper] law. They must satisfy
// 1 ≤ L, R − L > p̂ + 2ε, and leave R far enough below σ for the server to see a
// load above it.
func WithPaperParams(p PaperParams) ServerOption {
	return func(c *serverConfig) error {
		if err := inRange("ceiling (p̂)", p.Ceiling, control.Least.Float(), 1); err != nil {
			return err
		}
		c.Paper = &control.PaperParams{
			Slots: p.Slots, Low: p.Low, High: p.High, Tolerance: p.Tolerance,
			Ceiling: control.ProbabilityOf(p.Ceiling),
		}
		if err := c.Paper.Validate(); err != nil {
			return fmt.Errorf("congestion: %w", err)
		}
		return nil
	}
}

// WithRound sets the length of a round. Under [Paper] it is σ/capacity, so give
// one or the other. Under [Share] it is only the unit of Δ, by default 5 ms.
func WithRound(d time.Duration) ServerOption {
	return func(c *serverConfig) error {
		c.Round = d
		return inRange("round", d, time.Microsecond, time.Minute)
	}
}

// WithWindow fixes Δ, in rounds, instead of deriving it from N.
func WithWindow(rounds int) ServerOption {
	return func(c *serverConfig) error {
		c.Window, c.Confidence = rounds, 0
		return inRange("window (Δ)", rounds, control.MinWindow, control.MaxWindow)
	}
}

// WithLemmaWindow derives Δ from N as the paper's proofs do, so that the [Paper]
// law misjudges its load with a chance of at most N to the power of -confidence.
// That Δ is far longer than the default.
func WithLemmaWindow(confidence float64) ServerOption {
	return func(c *serverConfig) error {
		c.Window, c.Confidence = 0, confidence
		return inRange("confidence", confidence, 0.001, 1000)
	}
}

// SizeEstimator is one of the paper's ways for a server to estimate N from the
// IDs of its senders.
type SizeEstimator int

const (
	// NearestID takes N from the nearest hashed ID ever seen. It never forgets.
	NearestID SizeEstimator = iota + 1
	// SizeTable takes N from a table whose entries expire, so it recovers from
	// any state and follows a network that shrinks.
	SizeTable
)

// WithSizeEstimator has the server estimate N, in place of [WithNetworkSize].
// It costs two SHA-256 hashes a message.
func WithSizeEstimator(e SizeEstimator) ServerOption {
	return func(c *serverConfig) error {
		if c.Size = new(control.NearestSize); e == SizeTable {
			c.Size = new(control.TableSize)
		}
		return inRange("size estimator", int(e), int(NearestID), int(SizeTable))
	}
}

// resolveLaw fills in what the law derives, and rejects options that it would
// have to ignore.
func (c *serverConfig) resolveLaw() error {
	if c.law == Share {
		if c.Paper != nil || c.Confidence != 0 {
			return errors.New("congestion: WithPaperParams and WithLemmaWindow need WithLaw(Paper)")
		}
		return nil
	}
	if c.Weights != nil || c.Subnets != nil {
		return errors.New("congestion: the Paper law has neither weights nor subnets")
	}
	if (c.Capacity == 0) == (c.Round == 0) {
		return errors.New("congestion: the Paper law needs either a capacity or a round, and derives the other")
	}
	if c.Paper == nil {
		c.Paper = new(control.DefaultPaperParams())
	}
	if c.Capacity == 0 {
		c.Capacity = float64(c.Paper.Slots) / c.Round.Seconds()
	}
	c.Rand = newRand()
	return nil
}

// newRand returns the source of a law's coin tosses. Tests give it fixed seeds.
var newRand = func() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }
