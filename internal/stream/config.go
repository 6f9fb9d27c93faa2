// Package stream has the streams that applications get from Sluice. They carry the
// frames of docs/wire.md, and otherwise behave as the stream beneath does: each
// call is passed on to it, and nothing is read ahead.
//
// At a [Server] every stream is an inbound. Its replies are the same for all
// framings, and a stream of many messages also has an intake. At a [Client] an
// outbound reads the feedback, and a single or a sequence writes the messages.
package stream

import (
	"cmp"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/control"
)

// Framing says what a message is.
type Framing int

// The framings, as package congestion describes and numbers them.
const (
	PerStream Framing = iota
	Delimited
	Marked
)

// Config describes a protocol. Its fields are those of congestion.ProtocolConfig.
type Config struct {
	Framing         Framing
	MaxMessageSize  int
	Cost            func(message []byte) float64
	MaxDeclaredCost float64
	Priority        bool
	PriorityIf      func(message []byte) bool
	ExemptIf        func(message []byte) bool
	ReplyIf         func(message []byte) bool
	Confirm         bool
	MaxHold         time.Duration
}

func (c *Config) maxSize() int { return cmp.Or(c.MaxMessageSize, network.MessageSizeMax) }

// costOf returns the cost of a message, which is nil if it cannot be seen whole.
func (c *Config) costOf(message []byte, declared float64) float64 {
	cost := 1.0
	if c.Cost != nil && (message != nil || c.Framing != Delimited) {
		cost = control.LimitCost(c.Cost(message))
	}
	return max(cost, min(declared, c.MaxDeclaredCost))
}

// isPriority reports whether a message, which may be nil, has priority by its content.
func (c *Config) isPriority(message []byte) bool {
	return message != nil && c.PriorityIf != nil && c.PriorityIf(message)
}

// isReply reports whether a message, which may be nil, answers one of its receiver's.
func (c *Config) isReply(message []byte) bool {
	return message != nil && c.ReplyIf != nil && c.ReplyIf(message)
}

// isExempt reports whether a message, which may be nil, neither takes a turn nor waits in the room.
func (c *Config) isExempt(message []byte) bool {
	return message != nil && c.ExemptIf != nil && c.ExemptIf(message) || c.isReply(message)
}

// sorts reports whether what becomes of a message depends on its content, at either end.
func (c *Config) sorts() bool { return c.PriorityIf != nil || c.ExemptIf != nil || c.ReplyIf != nil }

// Mark ends a message on a stream of a Marked protocol.
func Mark(s network.Stream) error {
	if s, ok := s.(interface{ mark() error }); ok {
		return s.mark()
	}
	return nil
}

// classOf indexes state that ordinary and priority messages each have.
func classOf(priority bool) int {
	if priority {
		return 1
	}
	return 0
}
