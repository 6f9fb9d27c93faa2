package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ErrMalformed is wrapped by every error that the peer's bytes are to blame for.
var ErrMalformed = errors.New("malformed frame")

// Read reads a frame into f, and leaves its payload in r, whose buffer holds at
// least MaxFrameSize bytes. It consumes nothing unless it succeeds, so it can be
// called again after a timeout. It returns io.EOF only between frames.
func Read(r *bufio.Reader, f *Frame) error {
	header, err := peek(r, headerSize)
	if err != nil {
		return err
	}
	kind, size := Kind(header[0]), int(header[1])
	if need := bodySize(kind); need < 0 {
		return fmt.Errorf("%w: unknown kind %#02x", ErrMalformed, byte(kind))
	} else if size < need || size > maxBodySize {
		return fmt.Errorf("%w: kind %#02x has a body of %d to %d bytes, got %d",
			ErrMalformed, byte(kind), need, maxBodySize, size)
	}
	frame, err := peek(r, headerSize+size)
	if err != nil {
		return err
	}

	d := decoder{body: frame[headerSize:]}
	*f = Frame{Kind: kind}
	switch kind {
	case KindSingle:
		d.ping(&f.Ping)
	case KindMessage:
		f.Length = d.length()
		d.ping(&f.Ping)
	case KindData:
		f.Length = d.length()
	case KindFeedback:
		d.feedback(&f.Feedback)
	}
	if d.err != nil {
		return d.err
	}
	_, err = r.Discard(len(frame))
	return err
}

// peek is r.Peek, for which an end of stream after some bytes is a truncation.
func peek(r *bufio.Reader, n int) ([]byte, error) {
	b, err := r.Peek(n)
	if len(b) > 0 && errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: %w", ErrMalformed, io.ErrUnexpectedEOF)
	}
	return b, err
}

// decoder consumes a body that is known to be long enough.
type decoder struct {
	body []byte
	err  error
}

func (d *decoder) ping(p *Ping) {
	d.flags(&p.Backlogged, &p.Stale, &p.Refusable, &p.Priority)
	p.Rate = d.amount("rate")
	p.Probability = d.uint64()
	p.Cost = d.amount("cost")
}

func (d *decoder) feedback(f *Feedback) {
	d.flags(&f.Refused, &f.Held, &f.Priority)
	f.Budget = d.uint32()
	f.Count = d.uint32()
	f.Charged = d.amount("charge")
	f.Pause = d.duration("pause")
	f.Share = d.amount("share")
	f.Probability = d.uint64()
	f.Round = d.duration("round")
}

func (d *decoder) flags(bits ...*bool) {
	b := d.take(1)[0]
	for i, bit := range bits {
		*bit = b&(1<<i) != 0
	}
}

func (d *decoder) length() uint32 {
	n := d.uint32()
	if n == 0 || n > math.MaxInt32 {
		d.err = fmt.Errorf("%w: payload of %d bytes", ErrMalformed, n)
	}
	return n
}

func (d *decoder) amount(name string) float64 {
	x := math.Float64frombits(d.uint64())
	if !(x >= 0) || math.IsInf(x, 1) {
		d.err = fmt.Errorf("%w: %s is %g", ErrMalformed, name, x)
	}
	return x
}

func (d *decoder) duration(name string) time.Duration {
	t := time.Duration(d.uint64())
	if t < 0 {
		d.err = fmt.Errorf("%w: %s is 2⁶³ ns or more", ErrMalformed, name)
	}
	return t
}

func (d *decoder) uint32() uint32 { return binary.BigEndian.Uint32(d.take(4)) }
func (d *decoder) uint64() uint64 { return binary.BigEndian.Uint64(d.take(8)) }

func (d *decoder) take(n int) []byte {
	b := d.body[:n]
	d.body = d.body[n:]
	return b
}
