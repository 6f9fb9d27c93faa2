// Package frame encodes what travels on a link between two overlay nodes:
// messages one way and receipts the other. See docs/overlay-wire.md.
package frame

import (
	"errors"
	"fmt"
	"math"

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
}

// Encode returns the frame of a message that is within the limits.
func (m *Message) Encode() []byte {
	kind := kindMessage
	if m.Request {
		kind = kindRequest
	}
	const fixed = 20
	b := cryptobyte.NewBuilder(make([]byte, 0, fixed+len(m.Origin)+len(m.State)+len(m.Payload)))
	b.AddUint8(kind)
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

// ParseMessage decodes a frame. The message refers to the frame's memory.
func ParseMessage(frame []byte) (m Message, err error) {
	var (
		s             = cryptobyte.String(frame)
		kind          uint8
		origin, state cryptobyte.String
	)
	if s.ReadUint8(&kind) && kind != kindMessage && kind != kindRequest {
		return Message{}, fmt.Errorf("frame of kind %d is not a message", kind)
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
	m.Request, m.State, m.Payload = kind == kindRequest, state, s
	return m, nil
}
