package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/internal/control"
)

// examples are the ones that docs/wire.md prints.
var examples = map[string]Frame{
	"01 19 05 4039000000000000 0000000000000000 0000000000000000": {
		Kind: KindSingle, Ping: Ping{Ping: control.Ping{Backlogged: true, Rate: 25}, Refusable: true},
	},
	"02 00": {Kind: KindOpen},
	"03 1d 00000006 02 0000000000000000 2000000000000000 0000000000000000": {
		Kind: KindMessage, Length: 6, Ping: Ping{Ping: control.Ping{Stale: true, Probability: 1 << 61}},
	},
	"11 31 01 00000007 00000001 3ff0000000000000 0000000002faf080 4034000000000000 0000000000000000 0000000000000000": {
		Kind:     KindFeedback,
		Feedback: Feedback{Feedback: control.Feedback{Refused: true, Pause: 50 * time.Millisecond, Share: 20}, Budget: 7, Count: 1, Charged: 1},
	},
	"12 00":          {Kind: KindRaw},
	"13 04 00000400": {Kind: KindData, Length: 1024},
	"14 00":          {Kind: KindEnd},
}

func unhex(tb testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(tb, err)
	return b
}

func read(b []byte, f *Frame) error { return new(Reader).ReadFrame(bytes.NewReader(b), f) }

func TestDocumentedExamples(t *testing.T) {
	doc, err := os.ReadFile("../../docs/wire.md")
	require.NoError(t, err)
	for encoded, want := range examples {
		require.Contains(t, string(doc), encoded)
		require.Equal(t, unhex(t, encoded), Append(nil, &want))
		var got Frame
		require.NoError(t, read(unhex(t, encoded), &got))
		require.Equal(t, want, got)
	}
}

func TestFeedbackRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		amount := rapid.Float64Range(0, math.MaxFloat64)
		want := Frame{Kind: KindFeedback, Feedback: rapid.Make[Feedback]().Draw(t, "feedback")}
		f := &want.Feedback
		f.Share, f.Charged = amount.Draw(t, "share"), amount.Draw(t, "charged")
		f.Pause, f.Recheck, f.Round = f.Pause&math.MaxInt64, f.Recheck&math.MaxInt64, f.Round&math.MaxInt64
		var got Frame
		require.NoError(t, read(Append(nil, &want), &got))
		require.Equal(t, want, got)
	})
}

func TestMalformedFramesAreNamed(t *testing.T) {
	for cause, frame := range map[string][]byte{
		"unknown kind 0x7f":     {0x7f, 0},
		"got 3":                 {byte(KindData), 3, 0, 0, 1},
		"got 255":               {byte(KindOpen), 255},
		"unexpected EOF":        {byte(KindData), 4, 0},
		"payload of 0 bytes":    Append(nil, &Frame{Kind: KindData}),
		"payload of 4294967295": Append(nil, &Frame{Kind: KindMessage, Length: math.MaxUint32}),
		"rate is NaN":           Append(nil, &Frame{Kind: KindSingle, Ping: Ping{Ping: control.Ping{Rate: math.NaN()}}}),
		"cost is -1":            Append(nil, &Frame{Kind: KindSingle, Ping: Ping{Cost: -1}}),
		"share is +Inf":         Append(nil, &Frame{Kind: KindFeedback, Feedback: Feedback{Feedback: control.Feedback{Share: math.Inf(1)}}}),
		"pause is":              Append(nil, &Frame{Kind: KindFeedback, Feedback: Feedback{Feedback: control.Feedback{Pause: -1}}}),
	} {
		err := read(frame, new(Frame))
		require.ErrorIs(t, err, ErrMalformed, cause)
		require.ErrorContains(t, err, cause)
	}
}

func TestLaterFieldsAreSkipped(t *testing.T) {
	r, from := new(Reader), bytes.NewReader(unhex(t, "13 06 00000001 ffff 14 00"))
	var f Frame
	require.NoError(t, r.ReadFrame(from, &f))
	require.Equal(t, Frame{Kind: KindData, Length: 1}, f)
	require.NoError(t, r.ReadFrame(from, &f))
	require.Equal(t, KindEnd, f.Kind)
	require.Equal(t, io.EOF, r.ReadFrame(from, &f))
}

func TestReadResumesAfterTimeout(t *testing.T) {
	want := Frame{Kind: KindData, Length: 9}
	r, from := new(Reader), iotest.TimeoutReader(iotest.OneByteReader(bytes.NewReader(Append(nil, &want))))
	var got Frame
	require.ErrorIs(t, r.ReadFrame(from, &got), iotest.ErrTimeout)
	require.NoError(t, r.ReadFrame(from, &got))
	require.Equal(t, want, got)
}

func FuzzRead(f *testing.F) {
	for encoded := range examples {
		f.Add(unhex(f, encoded))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Frame
		if err := read(data, &first); err != nil {
			require.True(t, errors.Is(err, ErrMalformed) || len(data) == 0, err)
			return
		}
		require.NoError(t, read(Append(nil, &first), &second))
		require.Equal(t, first, second)
	})
}

func FuzzDelimitedSize(f *testing.F) {
	const limit = 1000
	for _, length := range []uint64{0, 127, 128, limit, limit + 1, math.MaxUint64} {
		f.Add(binary.AppendUvarint(nil, length))
	}
	f.Add(bytes.Repeat([]byte{0x80}, 11))
	f.Fuzz(func(t *testing.T, data []byte) {
		prefix, size, err := new(Reader).ReadPrefix(bytes.NewReader(data), limit)
		rest := bytes.NewReader(data)
		length, wantErr := binary.ReadUvarint(rest)
		if wantErr != nil || length > limit {
			require.Error(t, err)
			return
		}
		require.NoError(t, err)
		require.Equal(t, len(data)-rest.Len()+int(length), size)
		require.Equal(t, data[:len(data)-rest.Len()], prefix)
	})
}
