package stream

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// The behaviour of these streams is tested through package congestion, on real hosts.

const app protocol.ID = "/app"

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
func (script) Scope() network.StreamScope                   { return &network.NullScope{} }
func (script) Close() error                                 { return nil }
func (script) CloseWrite() error                            { return nil }
func (script) Reset() error                                 { return nil }
func (script) ResetWithError(network.StreamErrorCode) error { return nil }
func (script) SetReadDeadline(time.Time) error              { return nil }
func (script) SetWriteDeadline(time.Time) error             { return nil }

type scriptConn struct{ network.Conn }

func (scriptConn) ConnState() network.ConnectionState { return network.ConnectionState{} }
func (scriptConn) RemotePeer() peer.ID                { return "peer" }
func (scriptConn) IsClosed() bool                     { return false }

func overloaded(time.Duration) error { return wait.ErrOverloaded }

func frame(f wire.Frame, payload ...byte) []byte { return append(wire.Append(nil, &f), payload...) }

func message(length uint32, payload ...byte) []byte {
	return frame(wire.Frame{Kind: wire.KindMessage, Length: length}, payload...)
}

func feedback(f control.Feedback) []byte {
	return frame(wire.Frame{Kind: wire.KindFeedback, Feedback: wire.Feedback{Feedback: f, Budget: 2, Count: 1}})
}

// FuzzInbound checks that no bytes get a handler a message that was not admitted.
func FuzzInbound(f *testing.F) {
	f.Add(frame(wire.Frame{Kind: wire.KindSingle}, 1, 'a', 0), true)
	f.Add(slices.Concat(frame(wire.Frame{Kind: wire.KindOpen, Ping: wire.Ping{Extended: true}}), message(2, 1, 'a'), message(1, 0), message(3, 2)), true)
	f.Add(frame(wire.Frame{Kind: wire.KindQuery}), true)
	f.Add(append([]byte{1, 'a', 65}, make([]byte, 65)...), false)
	config := &Config{Framing: Delimited, MaxMessageSize: 64, Cost: func(message []byte) float64 { return float64(len(message)) }}
	f.Fuzz(func(t *testing.T, data []byte, prefixed bool) {
		synctest.Test(t, func(t *testing.T) {
			room, err := admit.New(admit.Config{MaxWait: time.Second, Config: control.Config{
				Capacity: 100, Places: 1, Bytes: 100, SketchSize: control.SketchBucketSize, Size: control.GivenSize(1),
			}})
			require.NoError(t, err)
			defer time.Sleep(2 * mostSweepDelay)
			defer room.Close()
			s := script{in: bytes.NewReader(data), id: app}
			if prefixed {
				s.id = hostcompat.Prefixed(app)
			}
			NewServer(room, nil, nil, overloaded).Serve(s, app, config, func(s network.Stream) {
				for r, handled := bufio.NewReader(s), uint64(1); ; handled++ {
					size, err := binary.ReadUvarint(r)
					if err != nil {
						return
					}
					require.LessOrEqual(t, size, uint64(64))
					require.LessOrEqual(t, handled, room.Stats().Admitted)
					if _, err := r.Discard(int(size)); err != nil {
						return
					}
				}
			})
		})
	})
}

// FuzzOutbound checks that no answer silences a client, or invents data.
func FuzzOutbound(f *testing.F) {
	f.Add(slices.Concat(feedback(control.Feedback{Share: 10}), frame(wire.Frame{Kind: wire.KindRaw}, 'a')), false)
	f.Add(slices.Concat(feedback(control.Feedback{Held: true, Recheck: 1}), frame(wire.Frame{Kind: wire.KindData, Length: 1}, 'a'), frame(wire.Frame{Kind: wire.KindEnd})), true)
	f.Add(feedback(control.Feedback{Refused: true, Pause: time.Hour, Round: 1}), true)
	h := testnet.Loopback(f, localhost.TCP)
	f.Fuzz(func(t *testing.T, data []byte, delimited bool) {
		synctest.Test(t, func(t *testing.T) {
			table, err := pace.New(pace.Config{
				Pacer: control.DefaultPacerParams(), MaxWaiters: 1, MaxServers: 1, Overloaded: overloaded,
				NewRand: func() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) }, Query: func(pace.Destination) {},
			})
			require.NoError(t, err)
			c, req := NewClient(h, table, nil, nil), &pace.Request{OwnStream: true}
			opened := &hostcompat.Opened{Stream: script{in: bytes.NewReader(data)}, ID: app, Prefixed: true, Marked: true}
			var s network.Stream
			if delimited {
				s = newSequence(c, opened, req.Destination, &Config{Framing: Delimited})
			} else {
				turn, err := table.Take(req)
				require.NoError(t, err)
				s = newSingle(c, opened, req, &turn, &wire.Ping{})
			}
			_, _ = s.Write([]byte{0})
			got, _ := io.ReadAll(s)
			_ = s.Close()
			require.Less(t, len(got), max(len(data), 1))

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute+time.Second)
			defer cancel()
			req.Caller = wait.Context{Context: ctx}
			_, err = table.Take(req)
			require.NoError(t, err)
			time.Sleep(2 * mostSweepDelay)
		})
	})
}
