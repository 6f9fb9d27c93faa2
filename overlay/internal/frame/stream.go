package frame

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/multiformats/go-varint"
)

// Write sends the frames, each after its length, in one write.
func Write(w io.Writer, frames ...[]byte) error {
	var out []byte
	for _, frame := range frames {
		out = append(binary.AppendUvarint(out, uint64(len(frame))), frame...)
	}
	_, err := w.Write(out)
	return err
}

// Read returns the next frame, in memory of its own.
func Read(r *bufio.Reader) ([]byte, error) {
	size, err := varint.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	if size > MaxSize {
		return nil, fmt.Errorf("frame of %d bytes is over the limit of %d", size, MaxSize)
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, fmt.Errorf("%w: %v", errTruncated, err) //nolint:errorlint // an EOF in mid-frame must not pass for a clean one
	}
	return frame, nil
}
