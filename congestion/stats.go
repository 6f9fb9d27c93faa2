package congestion

import (
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
)

// ServerStats is a snapshot of a [Server].
type ServerStats struct {
	// Admitted, Refused and Policed count decisions by their [Outcome]. A
	// message that is tried again is counted again.
	Admitted, Refused, Policed uint64
	// Abandoned counts those of Refused whose reason was [DeadlinePassed] or [SenderGone].
	Abandoned uint64
	// Malformed counts streams that were reset for a bad, oversized or missing frame.
	Malformed uint64

	// Waiting is the number of messages in the waiting room, apart from those in Held.
	Waiting int
	// Held is the number of long-lived streams of plain peers whose next message waits.
	Held int

	// Capacity is what the server admits, in messages (or cost) a second. A
	// server that is to find its own reports 1e12 while it has met no limit.
	Capacity float64
	// Load is what senders have offered lately, in the same unit, apart from
	// priority messages and whatever a sender offered beyond its share.
	Load float64
	// Share is the rate of a sender of weight 1, in the same unit.
	Share float64
	// Senders is Load over Share: how many senders at full share the load is worth.
	Senders float64
	// NetworkSize is N, whether given or estimated.
	NetworkSize float64

	// Bandwidth is the limit on replies in bytes a second, or zero if there is none.
	Bandwidth float64
	// BytesSent counts the bytes that have been let through under that limit.
	BytesSent uint64
}

// ClientStats is a snapshot of a [Client].
type ClientStats struct {
	// Sent counts the messages sent to a [Server], repeats included, and
	// Refused the ones that it turned away.
	Sent, Refused uint64
	// GaveUp counts the calls that stopped waiting for a turn.
	GaveUp uint64
	// Waited is the time that calls have spent waiting for turns, in all.
	Waited time.Duration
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
	// Refused means that it does not, for the [Reason] in the decision.
	Refused
	// Policed is the same, for a message whose sender is past its share.
	Policed
)

// String returns "admitted", "refused" or "policed".
func (o Outcome) String() string { return nameOf(o, "admitted", "refused", "policed") }

// Reason is why a message was not admitted.
type Reason int

// The reasons. Where the waiting room is full, it refuses the message that it would serve last.
const (
	// NoReason goes with [Admitted].
	NoReason Reason = iota
	// RoomFull means that the room has too many messages; see [WithRoomSize].
	RoomFull
	// RoomBytesFull means that it has too many bytes; see [WithRoomBytes].
	RoomBytesFull
	// StreamLimit means that the host's resource manager is running out of streams.
	StreamLimit
	// WaitedTooLong means that it has reached [WithMaxWait] or [ProtocolConfig.MaxHold].
	WaitedTooLong
	// HandedBack means that its sender will send it again, and had better wait at home.
	HandedBack
	// DeadlinePassed means that a reply would be too late for its sender.
	DeadlinePassed
	// SenderGone means that its stream was reset, or its connection lost.
	SenderGone
)

// String returns a short name, such as "room_full", that can serve as a label.
func (r Reason) String() string {
	return nameOf(r, "none", "room_full", "room_bytes_full", "stream_limit", "waited_too_long", "handed_back", "deadline_passed", "sender_gone")
}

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
	Reason Reason
}

func decisionOn(t *admit.Ticket) Decision {
	d := Decision{Protocol: t.Protocol, Peer: t.From, Cost: t.Cost, Waited: t.Waited, Reason: Reason(t.Verdict - control.Admitted)}
	switch {
	case t.Verdict == control.Admitted:
	case t.Greedy:
		d.Outcome = Policed
	default:
		d.Outcome = Refused
	}
	return d
}

// Tracer observes a [Server].
type Tracer interface {
	// Attach is called by [NewServer] with the server's Stats method. Close
	// calls the function that it returns, unless that is nil.
	Attach(stats func() ServerStats) (detach func())
	// Decided is called for every decision, concurrently. It must not block.
	Decided(Decision)
}
