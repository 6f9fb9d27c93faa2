package demo

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/overlay"
)

// collect returns the lines, with the text of errors in their places.
func collect(r io.Reader) (all []string) {
	for line, err := range lines(r) {
		if err != nil {
			line = []byte(err.Error())
		}
		all = append(all, string(line))
	}
	return all
}

func TestLinesAreSentOrReported(t *testing.T) {
	longest := strings.Repeat("x", overlay.MaxPayload)
	typed := strings.Join([]string{"\uFEFFone\r", " \t", longest + "\r", longest + "x", longest + longest + longest, " last"}, "\n")
	assert.Equal(t,
		[]string{"one", longest, "line 4 is over the limit of 16384 bytes", "line 5 is over the limit of 16384 bytes", " last"},
		collect(strings.NewReader(typed)))
	assert.Equal(t,
		[]string{"one", "reading line 2: gone"},
		collect(io.MultiReader(strings.NewReader("one\n"), iotest.ErrReader(errors.New("gone")))))
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("\uFEFFa b\r\n\u00a0\n\xff"))
	f.Fuzz(func(t *testing.T, typed []byte) {
		for line, err := range lines(bytes.NewReader(typed)) {
			if err == nil {
				require.NotEmpty(t, bytes.Fields(line), "the de Bruijn example routes by the first word")
				require.NotContains(t, string(line), "\n")
				require.True(t, bytes.Contains(typed, line))
			}
		}
	})
}
