package control

import "time"

// Ping is what a sender says of itself with a message under the Share law. The
// zero Ping is a newcomer's, and says nothing.
type Ping struct {
	// Rate (p) is how fast the sender is going, in cost a second: its share if
	// it is Backlogged, its measured rate otherwise. Zero means unknown.
	Rate float64
	// Backlogged means that the sender has no burst left, so its next message
	// waits for a turn.
	Backlogged bool
	// Stale means that the sender has had no answer to its previous message.
	Stale bool
}

// Feedback is the answer to one or more messages under the Share law.
type Feedback struct {
	// Share (p′) is the rate at which to send, in cost a second.
	Share float64
	// Refused means that the message found no room.
	Refused bool
	// Pause is the least time to stay silent, whatever the share.
	Pause time.Duration
}
