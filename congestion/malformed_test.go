package congestion

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wire"
)

func frame(f wire.Frame, payload ...byte) []byte { return append(wire.Append(nil, &f), payload...) }

var (
	singleFrame = frame(wire.Frame{Kind: wire.KindSingle})
	openFrame   = frame(wire.Frame{Kind: wire.KindOpen})
	answerFrame = frame(wire.Frame{Kind: wire.KindFeedback, Feedback: wire.Feedback{Budget: 2, Count: 1}})
)

func messageFrame(length uint32, payload ...byte) []byte {
	return frame(wire.Frame{Kind: wire.KindMessage, Length: length}, payload...)
}

func TestServerResetsMalformedStreams(t *testing.T) {
	for name, tc := range map[string]struct {
		id   protocol.ID
		data []byte
		wait time.Duration
	}{
		"unknown kind":         {id: hostcompat.Prefixed(app), data: []byte{0xee, 0, 0, 0}},
		"server's kind":        {id: hostcompat.Prefixed(app), data: answerFrame},
		"unfinished frame":     {id: hostcompat.Prefixed(app), data: singleFrame[:3], wait: 5 * time.Second},
		"opened twice":         {id: hostcompat.Prefixed(app), data: slices.Concat(openFrame, openFrame)},
		"oversized frame":      {id: hostcompat.Prefixed(app), data: slices.Concat(openFrame, messageFrame(1<<30))},
		"two messages as one":  {id: hostcompat.Prefixed(app), data: slices.Concat(openFrame, messageFrame(4, 1, 'a', 1, 'b'))},
		"oversized plain":      {id: app, data: binary.AppendUvarint(nil, math.MaxUint64)},
		"endless plain prefix": {id: app, data: bytes.Repeat([]byte{0x80}, 20)},
	} {
		t.Run(name, func(t *testing.T) {
			simulated(t, func(t *testing.T, p *pair) {
				p.handle(t, ProtocolConfig{Framing: Delimited}, eachMessage(func(network.Stream, []byte) {
					t.Error("the handler got a message")
				}))
				s, began := p.openBare(t, tc.id), time.Now()
				write(t, s, tc.data)
				_, err := io.ReadAll(s)
				requireReset(t, err, network.StreamProtocolViolation)
				require.Less(t, time.Since(began), tc.wait+2*rtt)
				require.EqualValues(t, 1, p.srv.Stats().Malformed)
			}, WithCapacity(100))
		})
	}
}

func TestClientReportsMalformedAnswers(t *testing.T) {
	for name, data := range map[string][]byte{
		"unknown kind":       {0xee, 0, 0, 0},
		"truncated":          answerFrame[:5],
		"nothing":            nil,
		"data before answer": frame(wire.Frame{Kind: wire.KindRaw}),
		"answers too many":   frame(wire.Frame{Kind: wire.KindFeedback, Feedback: wire.Feedback{Budget: 2, Count: 2}}),
	} {
		t.Run(name, func(t *testing.T) {
			simulated(t, func(t *testing.T, p *pair) {
				p.handle(t, ProtocolConfig{}, nil)
				p.serverHost.SetStreamHandler(hostcompat.Prefixed(app), func(s network.Stream) {
					_, _ = s.Write(data)
					discard(s)
				})
				err := p.ask(t.Context())
				require.Error(t, err)
				require.NotErrorIs(t, err, ErrOverloaded)
			})
		})
	}
}
