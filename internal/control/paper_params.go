package control

import (
	"fmt"
	"math"
)

// MaxSlots bounds σ, and with it the memory of a PaperServer.
const MaxSlots = 1 << 16

// PaperParams are the constants of the Paper law. Loads are in pings a round.
type PaperParams struct {
	Slots     int         // σ: the pings that the server takes in a round
	Low       float64     // L: below this load the server raises a client
	High      float64     // R: above this load it lowers one
	Tolerance float64     // ε: the error allowed in its estimate of the load
	Ceiling   Probability // p̂: the greatest probability of a client
}

// DefaultPaperParams returns σ = 16, the band [10, 14], ε = 1 and p̂ = 1.
func DefaultPaperParams() PaperParams {
	return PaperParams{Slots: 16, Low: 10, High: 14, Tolerance: 1, Ceiling: One}
}

// Validate reports the first parameter with which the law cannot work. It adds
// one condition to the paper's: that the server can see a load above High.
func (p PaperParams) Validate() error {
	// The comparisons are negated so that NaN fails them.
	switch {
	case p.Slots < 2 || p.Slots > MaxSlots:
		return fmt.Errorf("slots (σ) must be from 2 to %d, got %d", MaxSlots, p.Slots)
	case !(p.Low >= 1):
		return fmt.Errorf("low (L) must be at least 1, got %g", p.Low)
	case !(p.High > p.Low):
		return fmt.Errorf("high (R) must be above low (L) = %g, got %g", p.Low, p.High)
	case !(p.High < p.countAtCapacity()):
		return fmt.Errorf("high (R) must be below %.2f, got %g: shed pings are not counted, "+
			"so that is all a server with σ = %d slots sees of a load of σ", p.countAtCapacity(), p.High, p.Slots)
	case p.Ceiling < Least || p.Ceiling > One:
		return fmt.Errorf("ceiling (p̂) must be in (0, 1], got %g", p.Ceiling.Float())
	case !(p.Tolerance > 0):
		return fmt.Errorf("tolerance (ε) must be positive, got %g", p.Tolerance)
	case !(p.High-p.Low > p.Ceiling.Float()+2*p.Tolerance):
		return fmt.Errorf("high (R) − low (L) must exceed ceiling (p̂) + 2 × tolerance (ε) = %g, got %g: "+
			"one raise could jump the band", p.Ceiling.Float()+2*p.Tolerance, p.High-p.Low)
	}
	return nil
}

// countAtCapacity is the mean number of pings that get through when many
// clients offer a load of σ: E[min(K, σ)] = σ(1 − Pr[K = σ]) for K Poisson.
// With High above it, the load would come to rest beyond the server's capacity.
func (p PaperParams) countAtCapacity() float64 {
	slots := float64(p.Slots)
	logFactorial, _ := math.Lgamma(slots + 1)
	return slots * (1 - math.Exp(slots*math.Log(slots)-slots-logFactorial))
}
