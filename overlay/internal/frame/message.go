// Package frame encodes what travels on a link between two overlay nodes:
// messages one way and receipts the other. See docs/overlay-wire.md.
package frame

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/cryptobyte"
)

// The limits of the format.
const (
	MaxPayload = 16 << 10
	MaxState   = math.MaxUint8
	MaxHops    = math.MaxUint8
	MaxCount   = math.MaxInt32
	// MaxSize is the largest frame, without its length prefix.
	MaxSize = MaxPayload + 1<<10
)

// The first byte of a frame.
const (
	kindMessage uint8 = iota + 1
	kindRequest
	kindCredit
	kindAnswer
	kindLeaving
	// The rest are new in version 2.
	kindTracked
	kindResult
	kindLoad
)

// The flags of a tracked message.
const (
	flagRequest uint8 = 1 << iota
	flagPinned
)

var errTruncated = errors.New("truncated frame")

// Message is a message on one hop of its way.
type Message struct {
	ID      uint32 // names it in receipts on this link
	Request bool   // its sender waits for an Answer
	Hops    uint8  // links crossed, this one included
	Count   uint32 // source messages merged into it, 1 to MaxCount
	Key     uint64
	Origin  peer.ID
	State   []byte // the topology's, at most MaxState bytes
	Payload []byte // at most MaxPayload bytes

	// Tracked marks a message of version 2, which gets a Result. Only such a
	// message has the fields below.
	Tracked bool
	Pinned  bool          // it has been copied, so it must not be returned
	Age     time.Duration // since its sender first offered it; whole milliseconds
	Timeout time.Duration // left for the reply, or zero for no limit; whole milliseconds
}

// addDuration writes a count of units, held within what four bytes can state.
func addDuration(b *cryptobyte.Builder, d, unit time.Duration) {
	b.AddUint32(uint32(min(max(d/unit, 0), math.MaxUint32)))
}

func readDuration(s *cryptobyte.String, d *time.Duration, unit time.Duration) bool {
	var count uint32
	ok := s.ReadUint32(&count)
	*d = time.Duration(count) * unit
	return ok
}

// Encode returns the frame of a message that is within the limits.
func (m *Message) Encode() []byte {
	const fixed = 29
	b := cryptobyte.NewBuilder(make([]byte, 0, fixed+len(m.Origin)+len(m.State)+len(m.Payload)))
	m.addHeader(b)
	b.AddUint32(m.ID)
	b.AddUint8(m.Hops)
	b.AddUint32(m.Count)
	b.AddUint64(m.Key)
	b.AddUint8(uint8(len(m.Origin)))
	b.AddBytes([]byte(m.Origin))
	b.AddUint8(uint8(len(m.State)))
	b.AddBytes(m.State)
	b.AddBytes(m.Payload)
	return b.BytesOrPanic()
}

func (m *Message) addHeader(b *cryptobyte.Builder) {
	switch {
	case m.Tracked:
		var flags uint8
		if m.Request {
			flags |= flagRequest
		}
		if m.Pinned {
			flags |= flagPinned
		}
		b.AddUint8(kindTracked)
		b.AddUint8(flags)
		addDuration(b, m.Age, time.Millisecond)
		addDuration(b, m.Timeout, time.Millisecond)
	case m.Request:
		b.AddUint8(kindRequest)
	default:
		b.AddUint8(kindMessage)
	}
}

func (m *Message) readHeader(s *cryptobyte.String) error {
	var kind, flags uint8
	switch {
	case !s.ReadUint8(&kind):
		return errTruncated
	case kind == kindMessage || kind == kindRequest:
		m.Request = kind == kindRequest
		return nil
	case kind != kindTracked:
		return fmt.Errorf("frame of kind %d is not a message", kind)
	case !s.ReadUint8(&flags) || !readDuration(s, &m.Age, time.Millisecond) || !readDuration(s, &m.Timeout, time.Millisecond):
		return errTruncated
	case flags > flagRequest|flagPinned:
		return fmt.Errorf("message has unknown flags %#x", flags)
	case flags&flagRequest == 0 && m.Timeout != 0:
		return errors.New("message has a timeout, but is no request")
	}
	m.Tracked, m.Request, m.Pinned = true, flags&flagRequest != 0, flags&flagPinned != 0
	return nil
}

// ParseMessage decodes a frame. The message refers to the frame's memory.
func ParseMessage(frame []byte) (m Message, err error) {
	var (
		s             = cryptobyte.String(frame)
		origin, state cryptobyte.String
	)
	if err := m.readHeader(&s); err != nil {
		return Message{}, err
	}
	complete := s.ReadUint32(&m.ID) && s.ReadUint8(&m.Hops) && s.ReadUint32(&m.Count) && s.ReadUint64(&m.Key) &&
		s.ReadUint8LengthPrefixed(&origin) && s.ReadUint8LengthPrefixed(&state)
	switch {
	case !complete:
		return Message{}, errTruncated
	case m.Hops == 0:
		return Message{}, errors.New("message has crossed no link")
	case m.Count == 0 || m.Count > MaxCount:
		return Message{}, fmt.Errorf("message stands for %d messages", m.Count)
	case len(s) > MaxPayload:
		return Message{}, fmt.Errorf("payload of %d bytes is over the limit of %d", len(s), MaxPayload)
	}
	if m.Origin, err = peer.IDFromBytes(origin); err != nil {
		return Message{}, fmt.Errorf("origin: %w", err)
	}
	m.State, m.Payload = state, s
	return m, nil
}
