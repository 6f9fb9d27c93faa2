package congestion

import (
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// ServerStats is a snapshot of a [Server].
type ServerStats struct {
	// Admitted, Refused and Policed count decisions by their [Outcome]. A
	// message that is tried again is counted again.
	Admitted, Refused, Policed uint64
	// Malformed counts streams that were reset for a bad, oversized or missing frame.
	Malformed uint64

	// Waiting is the number of messages in the waiting room.
	Waiting int
	// Held is the number of long-lived streams that the server has paused,
	// because their senders do not wait for their own turn.
	Held int

	// Capacity is what the server admits, in messages (or cost) a second. A
	// server that is to find its own reports 1e12 while it has met no limit.
	Capacity float64
	// Load is what senders have offered lately, in the same unit, apart from
	// priority messages and those that were policed.
	Load float64
	// Share is the rate of a sender of weight 1, in the same unit.
	Share float64
	// Senders is Load over Share: how many senders at full share the load is worth.
	Senders float64
	// NetworkSize is N, whether given or estimated.
	NetworkSize float64
}

// ClientStats is a snapshot of a [Client].
type ClientStats struct {
	// Sent counts the messages sent to a [Server], repeats included, and
	// Refused the ones that it turned away.
	Sent, Refused uint64
	// Waiting is the number of callers that wait for a turn.
	Waiting int
	// Edges is the number of servers that the client remembers.
	Edges int
}

// Outcome is what a server decides about a message.
type Outcome int

const (
	// Admitted means that the message goes to its handler.
	Admitted Outcome = iota
	// Refused means that there was no room for it.
	Refused
	// Policed means that it was turned away because its sender is past its share.
	Policed
)

// String returns "admitted", "refused" or "policed".
func (o Outcome) String() string { return nameOf(o, "admitted", "refused", "policed") }

// nameOf returns the name of one of the constants that count from zero.
func nameOf[T ~int](x T, names ...string) string {
	if x < 0 || int(x) >= len(names) {
		return strconv.Itoa(int(x))
	}
	return names[x]
}

// Decision is a server's decision about a message.
type Decision struct {
	// Protocol is the ID that the handler was registered with, never text of
	// the peer's.
	Protocol protocol.ID
	Peer     peer.ID
	Outcome  Outcome
	Cost     float64
	// Waited is the time that the message spent in the waiting room.
	Waited time.Duration
}

// Tracer observes a [Server].
type Tracer interface {
	// Attach is called by [NewServer] with the server's Stats method. Close
	// calls the function that it returns, unless that is nil.
	Attach(stats func() ServerStats) (detach func())
	// Decided is called for every decision, concurrently. It must not block.
	Decided(Decision)
}
