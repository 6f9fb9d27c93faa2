// Package wire encodes and decodes the frames of docs/wire.md.
package wire

import (
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Kind is the first byte of a frame.
type Kind uint8

// From a sender to a server.
const (
	KindSingle  Kind = 0x01 // a Ping; the rest of the stream is its message
	KindOpen    Kind = 0x02 // a Ping if it is Extended; the stream carries KindMessage frames
	KindMessage Kind = 0x03 // a Ping, then Length bytes of message
	KindQuery   Kind = 0x04 // a Ping, and no message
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
	control.Ping
	Refusable bool    // it will send this message again if it is refused
	Priority  bool    // it takes the message for a priority one
	Cost      float64 // as the sender declares it, or zero

	// Extended means that the sender speaks version 1.1. Only such a ping carries
	// a Timeout and a RoundTrip.
	Extended bool
	Timeout  time.Duration // how long the sender will wait, or zero
}

// Feedback answers the oldest Count unanswered messages whose pings had the
// same Priority.
type Feedback struct {
	control.Feedback
	Priority bool
	Budget   uint32  // protocols with the same number have one share between them
	Count    uint32  // zero if it only brings news of the share or of a charge
	Charged  float64 // cost, since the previous feedback
}
