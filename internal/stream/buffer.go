package stream

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"
)

// keptBufferSize is the largest buffer that a stream keeps for its next message.
const keptBufferSize = 4 << 10

// buffer is bytes that Sluice holds for a stream. They are reserved in the stream's
// scope, which frees them when the stream ends. The zero value is empty.
type buffer struct {
	data     []byte
	taken    int // from the start of data
	reserved int
	filling  bool // somebody is writing to its spare bytes, so they must not move
}

func (b *buffer) len() int      { return len(b.data) - b.taken }
func (b *buffer) bytes() []byte { return b.data[b.taken:] }

// spare returns n bytes past the end of the buffer, which extend adds to it. The
// buffer grows by doubling, but to no more than most.
func (b *buffer) spare(scope network.StreamScope, n, most int) ([]byte, error) {
	if len(b.data)+n > b.reserved {
		size := max(min(2*b.len(), most), b.len()+n, b.reserved)
		if err := scope.ReserveMemory(size-b.reserved, network.ReservationPriorityAlways); err != nil {
			return nil, fmt.Errorf("congestion: buffering a message: %w", err)
		}
		data := b.data[:0]
		if size > cap(data) {
			data = make([]byte, 0, size)
		}
		data = append(data, b.bytes()...)
		b.data, b.taken, b.reserved = data, 0, size
	}
	return b.data[len(b.data) : len(b.data)+n], nil
}

func (b *buffer) extend(n int) { b.data, b.filling = b.data[:len(b.data)+n], false }

func (b *buffer) write(scope network.StreamScope, p []byte, most int) error {
	spare, err := b.spare(scope, len(p), most)
	b.extend(copy(spare, p))
	return err
}

// read takes bytes from the start.
func (b *buffer) read(scope network.StreamScope, p []byte) int {
	n := copy(p, b.bytes())
	if b.taken += n; b.len() == 0 {
		b.free(scope)
	}
	return n
}

func (b *buffer) free(scope network.StreamScope) {
	if b.filling {
		b.taken = len(b.data)
		return
	}
	if b.reserved > 0 {
		scope.ReleaseMemory(b.reserved)
	}
	if *b = (buffer{data: b.data[:0]}); cap(b.data) > keptBufferSize {
		b.data = nil
	}
}
