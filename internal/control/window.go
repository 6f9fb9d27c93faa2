package control

import "math"

const (
	// MinWindow is the shortest Δ. With Δ = 1 every round would end a window,
	// and none would be left for averaging.
	MinWindow = 2
	// MaxWindow is the longest Δ.
	MaxWindow = 1 << 30
)

// DefaultWindow returns Δ, in rounds, for an estimate N of the network's size:
// ⌈8 log₂ N⌉, with N taken as at least 16. docs/paper.md has the measurements
// behind the constants.
func DefaultWindow(size float64) int {
	return windowOf(8 * math.Log2(max(size, 16)))
}

// LemmaWindow returns the Δ with which Lemma E.2 bounds the chance of a wrong
// verdict by N⁻ᶜ, where c is the confidence: 2σc·ln N·(L + ε)/ε².
func (p PaperParams) LemmaWindow(size, confidence float64) int {
	perLog := 2 * float64(p.Slots) * confidence * (p.Low + p.Tolerance) / (p.Tolerance * p.Tolerance)
	return windowOf(perLog * math.Log(max(size, 2)))
}

// windowOf rounds up into [MinWindow, MaxWindow].
func windowOf(rounds float64) int {
	if !(rounds > MinWindow) {
		return MinWindow
	}
	return int(math.Ceil(min(rounds, MaxWindow)))
}
