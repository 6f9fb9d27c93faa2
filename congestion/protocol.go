package congestion

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/stream"
)

// Framing says what a message is.
type Framing int

const (
	// PerStream makes each stream one message. It is the default.
	PerStream Framing = iota
	// Delimited is for streams on which the opener sends messages that each
	// start with their length as an unsigned varint, as go-msgio writes them.
	Delimited
	// Marked is for streams on which both ends call [Mark] after each message.
	Marked
)

// String returns "per stream", "delimited" or "marked".
func (f Framing) String() string { return nameOf(f, "per stream", "delimited", "marked") }

// ProtocolConfig describes a protocol to a [Server] and to a [Client]. Give both
// the same one; each reads the fields that concern it. The zero value is a
// stream per message, at a cost of 1.
//
// On a Delimited or Marked stream, each message waits for the sender's turn in
// Write or [Mark], and the handler's Read waits until the message is admitted.
// Messages arrive in order, and neither end sees a refusal. What the handler
// writes back is limited only by [WithBandwidth].
//
// The functions are called concurrently. They get a whole message, with its
// length prefix if it has one, and must not keep it.
type ProtocolConfig struct {
	// Framing says what a message is.
	Framing Framing
	// MaxMessageSize limits a Delimited or Marked message, in bytes without the
	// prefix. Zero means 4 MiB.
	MaxMessageSize int

	// Cost returns what a message counts for against the server's capacity,
	// which is then in cost a second. Its argument is nil where the server
	// cannot see a message whole: under PerStream, and for a Marked message of
	// a plain peer. Results are kept within 1e-6 to 1e12. Nil means 1.
	Cost func(message []byte) float64
	// MaxDeclaredCost is the most that a sender may raise a message's cost to
	// with [DeclareCost]. Zero ignores declarations. See also [Charge].
	MaxDeclaredCost float64

	// Priority lets the protocol's messages pass while others saturate the
	// server. Priority messages share up to 80% of its capacity.
	Priority bool
	// PriorityIf gives priority to some messages of a Delimited or Marked
	// protocol. They still keep their order within a stream.
	PriorityIf func(message []byte) bool

	// ExemptIf picks messages of a Delimited protocol that are not limited, such as
	// those that cancel work. They take no turn, and do not wait in the room, but keep
	// their order within a stream. Any peer can send them as fast as it likes.
	ExemptIf func(message []byte) bool
	// ReplyIf picks messages of a Delimited protocol that answer a request, for
	// protocols whose servers open a stream to do so. They are exempt in the same way,
	// and the bytes of those that a [Client] sends count against the bandwidth of its
	// [WithServer]. Time spent waiting for that does not count against a write deadline.
	ReplyIf func(message []byte) bool

	// Confirm makes every write of a Delimited or Marked message wait until the
	// server has admitted it, so that no time spent throttled counts against a
	// timeout for the reply. It limits a stream to a message a round trip.
	Confirm bool
	// MaxHold is the longest that the server pauses a Delimited or Marked stream
	// for a message that it cannot hand back, such as a plain peer's. Past it,
	// the stream is reset with [network.StreamRateLimited]. Zero means no limit.
	MaxHold time.Duration
}

// Validate reports the fields that are out of range or contradict Framing.
func (c ProtocolConfig) Validate() error {
	err := errors.Join(
		inRange("Framing", int(c.Framing), int(PerStream), int(Marked)),
		inRange("MaxMessageSize", c.MaxMessageSize, 0, 1<<30),
		inRange("MaxDeclaredCost", c.MaxDeclaredCost, 0, control.MaxCost),
		inRange("MaxHold", c.MaxHold, 0, math.MaxInt64),
	)
	if c.Framing == PerStream && (c.MaxMessageSize != 0 || c.PriorityIf != nil || c.Confirm || c.MaxHold != 0) {
		err = errors.Join(err, errors.New(
			"congestion: MaxMessageSize, PriorityIf, Confirm and MaxHold need a Framing of Delimited or Marked"))
	}
	if c.Framing != Delimited && (c.ExemptIf != nil || c.ReplyIf != nil) {
		err = errors.Join(err, errors.New("congestion: ExemptIf and ReplyIf need a Framing of Delimited"))
	}
	return err
}

// AppProtocol returns the application's ID for a protocol that was negotiated
// between a [Client] and a [Server], and any other ID unchanged. Their streams
// report it already; it is for lists that the host keeps, such as the protocols
// of a peer.
func AppProtocol(id protocol.ID) protocol.ID { return hostcompat.AppProtocol(id) }

// protocols holds the configs that the application has given.
type protocols struct {
	mu      sync.RWMutex
	configs map[protocol.ID]*stream.Config
}

var defaultProtocol stream.Config

func (p *protocols) set(id protocol.ID, c ProtocolConfig) error {
	if err := c.Validate(); err != nil {
		return fmt.Errorf("protocol %s: %w", id, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.configs == nil {
		p.configs = make(map[protocol.ID]*stream.Config)
	}
	p.configs[id] = &stream.Config{
		Framing: stream.Framing(c.Framing), MaxMessageSize: c.MaxMessageSize,
		Cost: c.Cost, MaxDeclaredCost: c.MaxDeclaredCost,
		Priority: c.Priority, PriorityIf: c.PriorityIf, ExemptIf: c.ExemptIf, ReplyIf: c.ReplyIf,
		Confirm: c.Confirm, MaxHold: c.MaxHold,
	}
	return nil
}

func (p *protocols) get(id protocol.ID) *stream.Config {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return cmp.Or(p.configs[id], &defaultProtocol)
}
