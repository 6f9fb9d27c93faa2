package wire

import (
	"encoding/binary"
	"math"
)

// The bodies' sizes in this version. A later one may append fields.
const (
	lengthSize   = 4
	pingSize     = 25
	feedbackSize = 49

	headerSize  = 2
	maxBodySize = 126
	// MaxFrameSize is the size of the largest frame, without its payload.
	MaxFrameSize = headerSize + maxBodySize
)

// Append appends the encoding of f to b.
func Append(b []byte, f *Frame) []byte {
	b = append(b, byte(f.Kind), byte(bodySize(f.Kind)))
	switch f.Kind {
	case KindSingle:
		b = appendPing(b, &f.Ping)
	case KindMessage:
		b = appendPing(binary.BigEndian.AppendUint32(b, f.Length), &f.Ping)
	case KindData:
		b = binary.BigEndian.AppendUint32(b, f.Length)
	case KindFeedback:
		b = appendFeedback(b, &f.Feedback)
	}
	return b
}

// bodySize returns the size of the fields of a kind, or -1 if it is unknown.
func bodySize(k Kind) int {
	switch k {
	case KindOpen, KindRaw, KindEnd:
		return 0
	case KindSingle:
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
	b = append(b, flags(p.Backlogged, p.Stale, p.Refusable, p.Priority))
	b = appendAmount(b, p.Rate)
	b = binary.BigEndian.AppendUint64(b, p.Probability)
	return appendAmount(b, p.Cost)
}

func appendFeedback(b []byte, f *Feedback) []byte {
	b = append(b, flags(f.Refused, f.Held, f.Priority))
	b = binary.BigEndian.AppendUint32(b, f.Budget)
	b = binary.BigEndian.AppendUint32(b, f.Count)
	b = appendAmount(b, f.Charged)
	b = binary.BigEndian.AppendUint64(b, uint64(f.Pause))
	b = appendAmount(b, f.Share)
	b = binary.BigEndian.AppendUint64(b, f.Probability)
	return binary.BigEndian.AppendUint64(b, uint64(f.Round))
}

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
