package congestion

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wire"
)

func frame(f wire.Frame, payload ...byte) []byte { return append(wire.Append(nil, &f), payload...) }

var (
	singleFrame = frame(wire.Frame{Kind: wire.KindSingle})
	openFrame   = frame(wire.Frame{Kind: wire.KindOpen})
	answerFrame = frame(wire.Frame{Kind: wire.KindFeedback, Feedback: wire.Feedback{Budget: 2, Count: 1, Share: 10}})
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
		"unknown kind":         {id: twinOf(app), data: []byte{0xee, 0, 0, 0}},
		"server's kind":        {id: twinOf(app), data: answerFrame},
		"unfinished frame":     {id: twinOf(app), data: singleFrame[:3], wait: frameTimeout},
		"opened twice":         {id: twinOf(app), data: slices.Concat(openFrame, openFrame)},
		"oversized frame":      {id: twinOf(app), data: slices.Concat(openFrame, messageFrame(1<<30))},
		"two messages as one":  {id: twinOf(app), data: slices.Concat(openFrame, messageFrame(4, 1, 'a', 1, 'b'))},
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
				p.serverHost.SetStreamHandler(twinOf(app), func(s network.Stream) {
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

// script is a stream whose peer has sent some bytes, and reads whatever comes.
type script struct {
	network.Stream // nil: the fuzzers need no more methods
	in             io.Reader
	id             protocol.ID
}

func (s script) Read(p []byte) (int, error)                 { return s.in.Read(p) }
func (script) Write(p []byte) (int, error)                  { return len(p), nil }
func (s script) Protocol() protocol.ID                      { return s.id }
func (script) Conn() network.Conn                           { return scriptConn{} }
func (script) Scope() network.StreamScope                   { return nil }
func (script) Close() error                                 { return nil }
func (script) CloseWrite() error                            { return nil }
func (script) Reset() error                                 { return nil }
func (script) ResetWithError(network.StreamErrorCode) error { return nil }
func (script) SetReadDeadline(time.Time) error              { return nil }
func (script) SetWriteDeadline(time.Time) error             { return nil }

type scriptConn struct{ network.Conn }

func (scriptConn) ConnState() network.ConnectionState   { return network.ConnectionState{} }
func (scriptConn) RemotePeer() peer.ID                  { return "peer" }
func (scriptConn) RemoteMultiaddr() multiaddr.Multiaddr { return nil }

// FuzzInbound checks that no bytes get a handler a message that was not admitted.
func FuzzInbound(f *testing.F) {
	f.Add(slices.Concat(singleFrame, delimit([]byte("a")), delimit(nil)), true)
	f.Add(slices.Concat(openFrame, messageFrame(2, 1, 'a'), messageFrame(1, 0), messageFrame(3, 2)), true)
	f.Add(slices.Concat(delimit([]byte("a")), delimit(make([]byte, 65))), false)
	h := testnet.Loopback(f, localhost.TCP)
	f.Fuzz(func(t *testing.T, data []byte, twin bool) {
		synctest.Test(t, func(t *testing.T) {
			srv := newServer(t, h, WithCapacity(1e6))
			cost := func(message []byte) float64 { return float64(len(message)) }
			require.NoError(t, srv.Configure(app, ProtocolConfig{Framing: Delimited, MaxMessageSize: 64, Cost: cost}))
			s, handled := script{in: bytes.NewReader(data), id: app}, uint64(0)
			if twin {
				s.id = twinOf(app)
			}
			srv.serve(s, app, eachMessage(func(_ network.Stream, payload []byte) {
				handled++
				require.LessOrEqual(t, len(payload), 64)
				require.LessOrEqual(t, handled, srv.Stats().Admitted)
			}))
			time.Sleep(2 * maxChoreDelay)
		})
	})
}

// FuzzOutbound checks that no answer silences a client, or invents data.
func FuzzOutbound(f *testing.F) {
	greeting := appendToken(appendToken(nil, multistream.ProtocolID), string(twinOf(app)))
	f.Add(slices.Concat(greeting, answerFrame, frame(wire.Frame{Kind: wire.KindRaw}, 'a')), false)
	f.Add(notAvailable, false)
	f.Add(slices.Concat(answerFrame, frame(wire.Frame{Kind: wire.KindData, Length: 1}, 'a'), frame(wire.Frame{Kind: wire.KindEnd})), true)
	f.Add(frame(wire.Frame{Kind: wire.KindFeedback, Feedback: wire.Feedback{Budget: 2, Count: 1, Refused: true, Pause: time.Hour}}), true)
	h := testnet.Loopback(f, localhost.TCP)
	f.Fuzz(func(t *testing.T, data []byte, delimited bool) {
		synctest.Test(t, func(t *testing.T) {
			cli, to := newClient(t, h), destination{peer: "peer", protocol: app}
			if delimited {
				require.NoError(t, cli.Configure(app, ProtocolConfig{Framing: Delimited}))
			}
			s := newOutbound(cli, script{in: bytes.NewReader(data), id: twinOf(app)}, to)
			if delimited {
				require.NoError(t, s.openMessages())
			} else {
				g, err := cli.edges.take(to, nil)
				require.NoError(t, err)
				s.greeting = slices.Clone(greeting)
				s.openSingle(g, 0)
			}
			_, _ = s.Write(delimit(nil))
			got, _ := io.ReadAll(s)
			_ = s.Close()
			require.Less(t, len(got), max(len(data), 1))
			require.NoError(t, cli.Wait(within(t, time.Minute+time.Second), to.peer, app))
			time.Sleep(2 * maxChoreDelay)
		})
	})
}
