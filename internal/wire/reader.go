package wire

import (
	"fmt"
	"io"
)

// Reader reads frames and length prefixes. It takes no byte beyond them, so a
// payload stays in the transport, under its flow control. After a timeout the
// same call picks up where it stopped. The zero value is ready for use.
type Reader struct {
	buffer [MaxFrameSize]byte
	filled int
}

// ReadFrame reads a frame into f. It returns io.EOF only between frames.
func (r *Reader) ReadFrame(from io.Reader, f *Frame) error {
	if err := r.fill(from, headerSize); err != nil {
		return err
	}
	kind, size := Kind(r.buffer[0]), int(r.buffer[1])
	if need := bodySize(kind); need < 0 {
		return fmt.Errorf("%w: unknown kind %#02x", ErrMalformed, byte(kind))
	} else if size < need || size > maxBodySize {
		return fmt.Errorf("%w: kind %#02x has a body of %d to %d bytes, got %d",
			ErrMalformed, byte(kind), need, maxBodySize, size)
	}
	if err := r.fill(from, headerSize+size); err != nil {
		return err
	}
	r.filled = 0
	return decode(kind, r.buffer[headerSize:headerSize+size], f)
}

// ReadPrefix reads the length prefix of a message, and returns it with the
// message's size; see [DelimitedSize]. The prefix is valid until the next call.
// If the stream ends within it, ReadPrefix returns what there was, and io.EOF.
func (r *Reader) ReadPrefix(from io.Reader, limit int) (prefix []byte, size int, err error) {
	for size == 0 && err == nil {
		n, readErr := from.Read(r.buffer[r.filled : r.filled+1])
		r.filled += n
		if size, err = DelimitedSize(r.buffer[:r.filled], limit); size == 0 && err == nil {
			err = readErr
		}
	}
	if err == nil || err == io.EOF { //nolint:errorlint // a lost connection wraps it
		prefix, r.filled = r.buffer[:r.filled], 0
	}
	return prefix, size, err
}

func (r *Reader) fill(from io.Reader, size int) error {
	for r.filled < size {
		n, err := from.Read(r.buffer[r.filled:size])
		switch r.filled += n; {
		case err == nil, r.filled == size:
		case err == io.EOF && r.filled > 0: // a lost connection wraps it
			return fmt.Errorf("%w: %w", ErrMalformed, io.ErrUnexpectedEOF)
		default:
			return err
		}
	}
	return nil
}
