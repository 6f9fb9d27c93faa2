package demo

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/sluice-p2p/sluice/overlay"
)

// lines yields the lines of r that are not blank, each valid until the next. A
// line too long to send is an error, after which the others follow.
func lines(r io.Reader) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		reader := bufio.NewReaderSize(r, overlay.MaxPayload+len("\uFEFF\r\n"))
		for number := 1; ; number++ {
			line, more, err := reader.ReadLine()
			line = bytes.TrimPrefix(line, []byte("\uFEFF"))
			tooLong := more || len(line) > overlay.MaxPayload
			for more && err == nil {
				_, more, err = reader.ReadLine()
			}
			switch {
			case tooLong:
				if !yield(nil, fmt.Errorf("line %d is over the limit of %d bytes", number, overlay.MaxPayload)) {
					return
				}
			case errors.Is(err, io.EOF):
				return
			case err != nil:
				yield(nil, fmt.Errorf("reading line %d: %w", number, err))
				return
			case len(bytes.TrimSpace(line)) > 0 && !yield(line, nil):
				return
			}
		}
	}
}
