package control

import "time"

const (
	// ShareRound is the length of a round under the Share law on a real
	// network, where it only turns Δ into a time.
	ShareRound = 5 * time.Millisecond
	// MaxWait is the length of a real server's waiting room.
	MaxWait = 200 * time.Millisecond
	// SketchSize is the default size of a Sketch, in bytes.
	SketchSize = 48 << 10
)

// DefaultShareParams returns the parameters of a real server, given its
// capacity in cost a second and Δ as a time.
func DefaultShareParams(capacity float64, window time.Duration) ShareParams {
	return ShareParams{Target: 0.99 * capacity, Ceiling: capacity, Step: window / 8, Window: window, MaxTurn: time.Minute}
}

// DefaultPacerParams returns the parameters of a real sender.
func DefaultPacerParams() PacerParams {
	return PacerParams{Silence: time.Minute, Expiry: 5 * time.Second, BlindRate: 10}
}
