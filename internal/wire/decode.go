package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// extendedFlag is Ping.Extended among the flags of a ping.
const extendedFlag = 0x10

// ErrMalformed is wrapped by every error that the peer's bytes are to blame for.
var ErrMalformed = errors.New("malformed frame")

// decode decodes a body that is at least as long as its kind needs.
func decode(kind Kind, body []byte, f *Frame) error {
	d := decoder{body: body}
	*f = Frame{Kind: kind}
	switch kind {
	case KindSingle, KindQuery:
		d.ping(&f.Ping)
	case KindOpen:
		if len(body) >= pingSize+2*timeSize && body[0]&extendedFlag != 0 {
			d.ping(&f.Ping)
		}
	case KindMessage:
		f.Length = d.length()
		d.ping(&f.Ping)
	case KindData:
		f.Length = d.length()
	case KindFeedback:
		d.feedback(&f.Feedback)
	}
	return d.err
}

// decoder consumes a body that is known to be long enough.
type decoder struct {
	body []byte
	err  error
}

func (d *decoder) ping(p *Ping) {
	d.flags(&p.Backlogged, &p.Stale, &p.Refusable, &p.Priority, &p.Extended)
	p.Rate = d.amount("rate")
	p.Probability = control.Probability(d.uint64())
	p.Cost = d.amount("cost")
	if p.Extended = p.Extended && len(d.body) >= 2*timeSize; p.Extended {
		p.Timeout, p.RoundTrip = d.duration("timeout"), d.duration("round trip")
	}
}

func (d *decoder) feedback(f *Feedback) {
	var recheck bool
	d.flags(&f.Refused, &f.Held, &f.Priority, &recheck)
	f.Budget = d.uint32()
	f.Count = d.uint32()
	f.Charged = d.amount("charge")
	f.Pause = d.duration("pause")
	f.Share = d.amount("share")
	f.Probability = control.Probability(d.uint64())
	f.Round = d.duration("round")
	if recheck && len(d.body) >= timeSize {
		f.Recheck = d.duration("recheck")
	}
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
