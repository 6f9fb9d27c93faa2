package frame

import (
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
)

// Receipt is a frame that goes back up a link: a Credit, an Answer or Leaving.
type Receipt interface {
	Encode() []byte
}

// Credit lists the messages that the receiver no longer holds. An empty one
// is a heartbeat.
type Credit []uint32

// Answer ends a request.
type Answer struct {
	ID     uint32
	Status Status
	Reply  []byte // at most MaxPayload bytes
}

// Leaving asks the sender to send no more on this link.
type Leaving struct{}

// Status is what became of a request.
type Status uint8

// The statuses.
const (
	Delivered     Status = iota
	Broken               // a link on its way failed
	Rejected             // a topology would not route it
	TooFar               // it ran out of hops
	Shed                 // a node had no room for it
	ReplyTooLarge        // it was delivered, but its reply cannot be carried
)

// Encode implements Receipt.
func (c Credit) Encode() []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, 1+4*len(c)))
	b.AddUint8(kindCredit)
	for _, id := range c {
		b.AddUint32(id)
	}
	return b.BytesOrPanic()
}

// Encode implements Receipt.
func (a Answer) Encode() []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, 6+len(a.Reply)))
	b.AddUint8(kindAnswer)
	b.AddUint32(a.ID)
	b.AddUint8(uint8(a.Status))
	b.AddBytes(a.Reply)
	return b.BytesOrPanic()
}

// Encode implements Receipt.
func (Leaving) Encode() []byte { return []byte{kindLeaving} }

// ParseReceipt decodes a frame. An Answer refers to the frame's memory.
func ParseReceipt(frame []byte) (Receipt, error) {
	if len(frame) == 0 {
		return nil, errTruncated
	}
	switch kind, body := frame[0], cryptobyte.String(frame[1:]); kind {
	case kindCredit:
		return parseCredit(body)
	case kindAnswer:
		return parseAnswer(body)
	case kindLeaving:
		if !body.Empty() {
			return nil, errors.New("notice of leaving has a body")
		}
		return Leaving{}, nil
	default:
		return nil, fmt.Errorf("frame of kind %d is not a receipt", kind)
	}
}

func parseCredit(s cryptobyte.String) (Receipt, error) {
	c := make(Credit, len(s)/4)
	for i := range c {
		s.ReadUint32(&c[i])
	}
	if !s.Empty() {
		return nil, errTruncated
	}
	return c, nil
}

func parseAnswer(s cryptobyte.String) (Receipt, error) {
	var a Answer
	switch {
	case !s.ReadUint32(&a.ID) || !s.ReadUint8((*uint8)(&a.Status)):
		return nil, errTruncated
	case a.Status > ReplyTooLarge:
		return nil, fmt.Errorf("answer has unknown status %d", a.Status)
	case len(s) > MaxPayload:
		return nil, fmt.Errorf("reply of %d bytes is over the limit of %d", len(s), MaxPayload)
	}
	a.Reply = s
	return a, nil
}
