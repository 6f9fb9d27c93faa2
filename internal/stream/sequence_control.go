package stream

import (
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/pace"
)

// The functions in this file are for adapters that write a client's stream of many
// messages themselves.

// WriteUnconfirmed writes whole messages as if their protocol had no Confirm, provided
// that the server has a room to keep them in. Any other stream gets a Write.
func WriteUnconfirmed(stream network.Stream, p []byte) (int, error) {
	if s, ok := stream.(*sequence); ok && s.kind == pace.WithRoom {
		s.unconfirmed = true
		defer func() { s.unconfirmed = false }()
	}
	return stream.Write(p)
}

// IsPaced reports whether the messages of a stream wait for their turns.
func IsPaced(stream network.Stream) bool {
	s, ok := stream.(*sequence)
	return ok && s.kind != pace.Plain
}

// Responded reports whether the server of a paced stream has answered its opening,
// which it does however busy it is. One of version 1.0 does not, and is taken to have.
func Responded(stream network.Stream) bool {
	s, ok := stream.(*sequence)
	if !ok {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.heard || !s.openAnswered
}
