package frame

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"
)

// Receipt is a frame that goes back up a link.
type Receipt interface {
	Encode() []byte
}

// Credit lists the messages whose slots on the link are free again. An empty
// one is a heartbeat.
type Credit []uint32

// Answer ends a request of version 1.
type Answer struct {
	ID     uint32
	Status Status
	Reply  []byte // at most MaxPayload bytes
}

// Result ends a tracked message.
type Result struct {
	Answer
	// Base is the part of the time since the message arrived that it did not
	// spend in queues: round trips, and its handler. It is in whole microseconds.
	Base time.Duration
	// First and Last are the ends of the range of keys that go where it went.
	First, Last uint64
}

// Load is the percentage of its capacity that the receiver is using.
type Load uint8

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
	// The rest occur only in a Result.
	Returned // it waited too long, and its source is to send it again
	Expired  // its timeout passed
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
	a.addTo(b)
	return b.BytesOrPanic()
}

func (a Answer) addTo(b *cryptobyte.Builder) {
	b.AddUint32(a.ID)
	b.AddUint8(uint8(a.Status))
	b.AddBytes(a.Reply)
}

// Encode implements Receipt.
func (r Result) Encode() []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, 26+len(r.Reply)))
	b.AddUint8(kindResult)
	addDuration(b, r.Base, time.Microsecond)
	b.AddUint64(r.First)
	b.AddUint64(r.Last)
	r.addTo(b)
	return b.BytesOrPanic()
}

// Encode implements Receipt.
func (l Load) Encode() []byte { return []byte{kindLoad, uint8(l)} }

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
		return parseAnswer(body, ReplyTooLarge)
	case kindResult:
		return parseResult(body)
	case kindLoad:
		if len(body) != 1 {
			return nil, fmt.Errorf("load report has %d bytes, not 1", len(body))
		}
		return Load(body[0]), nil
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

func parseResult(s cryptobyte.String) (r Result, err error) {
	if !readDuration(&s, &r.Base, time.Microsecond) || !s.ReadUint64(&r.First) || !s.ReadUint64(&r.Last) {
		return Result{}, errTruncated
	}
	r.Answer, err = parseAnswer(s, Expired)
	return r, err
}

func parseAnswer(s cryptobyte.String, lastStatus Status) (Answer, error) {
	var a Answer
	switch {
	case !s.ReadUint32(&a.ID) || !s.ReadUint8((*uint8)(&a.Status)):
		return Answer{}, errTruncated
	case a.Status > lastStatus:
		return Answer{}, fmt.Errorf("answer has unknown status %d", a.Status)
	case len(s) > MaxPayload:
		return Answer{}, fmt.Errorf("reply of %d bytes is over the limit of %d", len(s), MaxPayload)
	}
	a.Reply = s
	return a, nil
}
