package control

import "time"

const (
	// ShareRound is the length of a round under the Share law on a real
	// network, where it only turns Δ into a time.
	ShareRound = 5 * time.Millisecond
	// DefaultPlaces limits the messages in a real server's room.
	DefaultPlaces = 4096
	// DefaultWait limits the time that each stays there.
	DefaultWait = time.Minute
	// HandlerWait limits the wait of a message while the handlers are at their limit.
	// That limit is there in case they hang, and then waiting does not help.
	HandlerWait = 10 * time.Second
	// NoticeTime is how long a message waits before its sender is told so.
	NoticeTime = 50 * time.Millisecond
	// SketchSize is the default size of a Sketch, in bytes.
	SketchSize = 48 << 10
)

// DefaultShareParams returns the parameters of a real server, given its
// capacity in cost a second and Δ as a time.
func DefaultShareParams(capacity float64, window time.Duration) ShareParams {
	return ShareParams{Target: 0.99 * capacity, Ceiling: capacity, Step: window / 8, Window: window, MaxTurn: time.Minute, Reserved: 1}
}

// DefaultPacerParams returns the parameters of a real sender.
func DefaultPacerParams() PacerParams {
	return PacerParams{Silence: time.Minute, Expiry: 5 * time.Second, BlindRate: 10, BurstTime: burstTime}
}
