package frame_test

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
	"github.com/sluice-p2p/sluice/overlay/internal/property"
)

// origin is the identity multihash of one byte: the shortest ID that has one.
const origin = "\x00\x01\xaa"

var (
	// The examples of docs/overlay-wire.md.
	request = frame.Message{ID: 7, Request: true, Hops: 2, Count: 1, Key: 0x1122334455667788, Origin: origin, State: []byte{9}, Payload: []byte("hi")}
	answer  = frame.Answer{ID: 7, Status: frame.Delivered, Reply: []byte("ok")}
	tracked = frame.Message{
		ID: 7, Request: true, Hops: 2, Count: 1, Key: 0x1122334455667788, Origin: origin, State: []byte{9}, Payload: []byte("hi"),
		Tracked: true, Age: 16 * time.Millisecond, Timeout: time.Second,
	}
	result = frame.Result{Answer: answer, Base: time.Millisecond, First: 0x11 << 56, Last: 0x12 << 56}
)

func TestFramesAreAsDocumented(t *testing.T) {
	var link bytes.Buffer
	require.NoError(t, frame.Write(&link, request.Encode()))
	assert.Equal(t, "\x1a\x02\x00\x00\x00\x07\x02\x00\x00\x00\x01\x11\x22\x33\x44\x55\x66\x77\x88\x03\x00\x01\xaa\x01\x09hi", link.String())
	link.Reset()
	require.NoError(t, frame.Write(&link, frame.Credit{7}.Encode(), answer.Encode(), frame.Leaving{}.Encode()))
	assert.Equal(t, "\x05\x03\x00\x00\x00\x07"+"\x08\x04\x00\x00\x00\x07\x00ok"+"\x01\x05", link.String())
	link.Reset()
	require.NoError(t, frame.Write(&link, tracked.Encode(), result.Encode(), frame.Load(80).Encode()))
	assert.Equal(t, "23060100000010000003e8"+hex.EncodeToString(request.Encode()[1:])+
		"1c07000003e81100000000000000120000000000000000000007006f6b"+"020850", hex.EncodeToString(link.Bytes()))
}

func TestMessagesSurviveALink(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		sent := frame.Message{
			ID:      rapid.Uint32().Draw(t, "ID"),
			Request: rapid.Bool().Draw(t, "request"),
			Hops:    rapid.Uint8Min(1).Draw(t, "hops"),
			Count:   rapid.Uint32Range(1, frame.MaxCount).Draw(t, "count"),
			Key:     rapid.Uint64().Draw(t, "key"),
			Origin:  origin,
			State:   bytes.Repeat([]byte{1}, rapid.IntRange(0, frame.MaxState).Draw(t, "state")),
			Payload: bytes.Repeat([]byte{2}, rapid.IntRange(0, frame.MaxPayload).Draw(t, "payload")),
		}
		if sent.Tracked = rapid.Bool().Draw(t, "tracked"); sent.Tracked {
			sent.Pinned, sent.Age = rapid.Bool().Draw(t, "pinned"), time.Duration(rapid.Uint32().Draw(t, "age"))*time.Millisecond
		}
		var link bytes.Buffer
		require.NoError(t, frame.Write(&link, sent.Encode()))
		data, err := frame.Read(bufio.NewReader(&link))
		require.NoError(t, err)
		got, err := frame.ParseMessage(data)
		require.NoError(t, err)
		require.Equal(t, sent, got)
	})
}

func TestMalformedFramesAreNamed(t *testing.T) {
	large := make([]byte, frame.MaxPayload+1)
	for want, change := range map[string]func(*frame.Message){
		"crossed no link": func(m *frame.Message) { m.Hops = 0 },
		"stands for 0":    func(m *frame.Message) { m.Count = 0 },
		"is no request":   func(m *frame.Message) { m.Tracked, m.Request, m.Timeout = true, false, time.Second },
		"origin":          func(m *frame.Message) { m.Origin = "not an ID" },
		"over the limit":  func(m *frame.Message) { m.Payload = large },
	} {
		m := request
		change(&m)
		_, err := frame.ParseMessage(m.Encode())
		assert.ErrorContains(t, err, want)
	}
	for want, data := range map[string][]byte{
		"not a receipt":    request.Encode(),
		"truncated":        frame.Credit{1}.Encode()[:4],
		"unknown status":   frame.Answer{Status: frame.ReplyTooLarge + 1}.Encode(),
		"over the limit":   frame.Answer{Reply: large}.Encode(),
		"unknown status 8": frame.Result{Answer: frame.Answer{Status: frame.Expired + 1}}.Encode(),
		"load report":      append(frame.Load(1).Encode(), 0),
		"has a body":       append(frame.Leaving{}.Encode(), 0),
	} {
		_, err := frame.ParseReceipt(data)
		assert.ErrorContains(t, err, want)
	}
}

// FuzzLink reads a stream to its end. Whatever parses must encode to the same
// bytes, and only a stream that ends between frames may end cleanly.
func FuzzLink(f *testing.F) {
	var link bytes.Buffer
	require.NoError(f, frame.Write(&link, request.Encode(), frame.Credit{1, 2}.Encode(), answer.Encode(), frame.Leaving{}.Encode(),
		tracked.Encode(), result.Encode(), frame.Load(80).Encode()))
	for _, seed := range [][]byte{link.Bytes(), link.Bytes()[:1], link.Bytes()[:9], {0x80}, {0x80, 0}, {0xff, 0xff, 0xff, 0x7f}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		var again bytes.Buffer
		for r := bufio.NewReader(bytes.NewReader(stream)); ; {
			data, err := frame.Read(r)
			if err != nil {
				require.Equal(t, bytes.Equal(stream, again.Bytes()), errors.Is(err, io.EOF))
				return
			}
			require.LessOrEqual(t, len(data), frame.MaxSize)
			require.NoError(t, frame.Write(&again, data))
			if m, err := frame.ParseMessage(data); err == nil {
				require.Equal(t, data, m.Encode())
			}
			if receipt, err := frame.ParseReceipt(data); err == nil {
				require.Equal(t, data, receipt.Encode())
			}
		}
	})
}
