package wire

import (
	"encoding/binary"
	"fmt"
)

// DelimitedSize returns the size, prefix included, of the varint-delimited
// message that b starts with, or zero if b ends within the prefix. A prefix
// that announces more than limit bytes is malformed.
func DelimitedSize(b []byte, limit int) (int, error) {
	length, n := binary.Uvarint(b)
	switch {
	case n < 0, n == 0 && len(b) >= binary.MaxVarintLen64:
		return 0, fmt.Errorf("%w: length prefix overflows 64 bits", ErrMalformed)
	case n == 0:
		return 0, nil
	case length > uint64(limit):
		return 0, fmt.Errorf("%w: message of %d bytes exceeds the limit of %d", ErrMalformed, length, limit)
	}
	return n + int(length), nil
}
