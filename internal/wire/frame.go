// Package wire encodes and decodes the frames of docs/wire.md.
package wire

import "time"

// Kind is the first byte of a frame.
type Kind uint8

// From a sender to a server.
const (
	KindSingle  Kind = 0x01 // a Ping; the rest of the stream is its message
	KindOpen    Kind = 0x02 // the stream carries KindMessage frames
	KindMessage Kind = 0x03 // a Ping, then Length bytes of message
)

// From a server to a sender.
const (
	KindFeedback Kind = 0x11
	KindRaw      Kind = 0x12 // the rest of the stream is the handler's
	KindData     Kind = 0x13 // Length bytes from the handler
	KindEnd      Kind = 0x14 // the handler will write no more
)

// Frame is a frame without its payload. Its Kind says which fields it uses.
type Frame struct {
	Kind     Kind
	Length   uint32 // of the payload that follows; at least 1
	Ping     Ping
	Feedback Feedback
}

// Ping is what a sender says with a message: the paper's (id, p), where the id
// is that of the connection.
type Ping struct {
	Backlogged bool // its next message has to wait for a turn
	Stale      bool // its previous message has had no answer
	Refusable  bool // it will send this message again if it is refused
	Priority   bool // it takes the message for a priority one

	Rate        float64 // under Share: cost a second, or zero if unknown
	Probability uint64  // under Paper: units of 2⁻⁶², or zero if unknown
	Cost        float64 // as the sender declares it, or zero
}

// Feedback answers the oldest Count unanswered messages whose pings had the
// same Priority: the paper's p′.
type Feedback struct {
	Refused  bool // the last of them was dropped
	Held     bool // the one after them has to wait
	Priority bool

	Budget  uint32        // protocols with the same number have one share between them
	Count   uint32        // zero if there is only a charge or a hold to report
	Charged float64       // cost, since the previous feedback
	Pause   time.Duration // the least time to stay silent

	Share       float64       // under Share: cost a second
	Probability uint64        // under Paper: units of 2⁻⁶², or zero for no change
	Round       time.Duration // under Paper: the length of a round; zero under Share
}
