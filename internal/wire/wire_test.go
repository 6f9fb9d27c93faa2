package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// vectors is docs/vectors/frames.json.
type vectors struct {
	Valid []struct {
		Name, Hex string
		Frame     Frame
	}
	Malformed []struct{ Hex, Cause string }
}

func readVectors(tb testing.TB) (v vectors) {
	data, err := os.ReadFile("../../docs/vectors/frames.json")
	require.NoError(tb, err)
	require.NoError(tb, json.Unmarshal(data, &v))
	require.NotEmpty(tb, v.Valid)
	require.NotEmpty(tb, v.Malformed)
	return v
}

func unhex(tb testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(tb, err)
	return b
}

func read(b []byte, f *Frame) error { return new(Reader).ReadFrame(bytes.NewReader(b), f) }

func TestPublishedFrames(t *testing.T) {
	for _, v := range readVectors(t).Valid {
		require.Equal(t, unhex(t, v.Hex), Append(nil, &v.Frame), v.Name)
		var got Frame
		require.NoError(t, read(unhex(t, v.Hex), &got), v.Name)
		require.Equal(t, v.Frame, got, v.Name)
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
	for _, v := range readVectors(t).Malformed {
		err := read(unhex(t, v.Hex), new(Frame))
		require.ErrorIs(t, err, ErrMalformed, v.Cause)
		require.ErrorContains(t, err, v.Cause)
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
	for _, v := range readVectors(f).Valid {
		f.Add(unhex(f, v.Hex))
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
