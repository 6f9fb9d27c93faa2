package wire

import (
	"encoding/binary"
	"math"
	"time"
)

// The bodies' sizes in version 1.0. A later one may append fields.
const (
	lengthSize   = 4
	pingSize     = 25
	feedbackSize = 49
	timeSize     = 8

	headerSize  = 2
	maxBodySize = 126
	// MaxFrameSize is the size of the largest frame, without its payload.
	MaxFrameSize = headerSize + maxBodySize
)

// Append appends the encoding of f to b.
func Append(b []byte, f *Frame) []byte {
	b = append(b, byte(f.Kind), 0)
	body := len(b)
	switch f.Kind {
	case KindSingle, KindQuery:
		b = appendPing(b, &f.Ping)
	case KindOpen:
		if f.Ping.Extended {
			b = appendPing(b, &f.Ping)
		}
	case KindMessage:
		b = appendPing(binary.BigEndian.AppendUint32(b, f.Length), &f.Ping)
	case KindData:
		b = binary.BigEndian.AppendUint32(b, f.Length)
	case KindFeedback:
		b = appendFeedback(b, &f.Feedback)
	}
	b[body-1] = byte(len(b) - body)
	return b
}

// bodySize returns the least size of the body of a kind, or -1 if it is unknown.
func bodySize(k Kind) int {
	switch k {
	case KindOpen, KindRaw, KindEnd:
		return 0
	case KindSingle, KindQuery:
		return pingSize
	case KindMessage:
		return lengthSize + pingSize
	case KindData:
		return lengthSize
	case KindFeedback:
		return feedbackSize
	}
	return -1
}

func appendPing(b []byte, p *Ping) []byte {
	b = append(b, flags(p.Backlogged, p.Stale, p.Refusable, p.Priority, p.Extended))
	b = appendAmount(b, p.Rate)
	b = binary.BigEndian.AppendUint64(b, uint64(p.Probability))
	if b = appendAmount(b, p.Cost); p.Extended {
		b = appendTime(appendTime(b, p.Timeout), p.RoundTrip)
	}
	return b
}

func appendFeedback(b []byte, f *Feedback) []byte {
	b = append(b, flags(f.Refused, f.Held, f.Priority, f.Recheck > 0))
	b = binary.BigEndian.AppendUint32(b, f.Budget)
	b = binary.BigEndian.AppendUint32(b, f.Count)
	b = appendAmount(b, f.Charged)
	b = appendTime(b, f.Pause)
	b = appendAmount(b, f.Share)
	b = binary.BigEndian.AppendUint64(b, uint64(f.Probability))
	if b = appendTime(b, f.Round); f.Recheck > 0 {
		b = appendTime(b, f.Recheck)
	}
	return b
}

func appendTime(b []byte, t time.Duration) []byte { return binary.BigEndian.AppendUint64(b, uint64(t)) }

func appendAmount(b []byte, x float64) []byte {
	return binary.BigEndian.AppendUint64(b, math.Float64bits(x))
}

// flags packs bits, the first being the least significant.
func flags(bits ...bool) (b byte) {
	for i, set := range bits {
		if set {
			b |= 1 << i
		}
	}
	return b
}
