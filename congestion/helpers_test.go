package congestion

import (
	"bufio"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wait"
)

const (
	app protocol.ID = "/app/1.0.0"
	rtt             = 40 * time.Millisecond
)

func TestMain(m *testing.M) {
	var streams atomic.Uint64
	newRand = func() *rand.Rand { return rand.New(rand.NewPCG(1, streams.Add(1))) }
	os.Exit(m.Run())
}

// pair is a server and a client whose hosts are connected.
type pair struct {
	net                    *testnet.Net // nil on loopback
	serverHost, clientHost host.Host
	srv                    *Server
	cli                    *Client
	to                     peer.ID
}

func newServer(tb testing.TB, h host.Host, opts ...ServerOption) *Server {
	tb.Helper()
	srv, err := NewServer(h, opts...)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, srv.Close()) })
	return srv
}

func newClient(tb testing.TB, h host.Host, opts ...ClientOption) *Client {
	tb.Helper()
	cli, err := NewClient(h, opts...)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, cli.Close()) })
	return cli
}

func newPair(tb testing.TB, serverHost, clientHost host.Host, opts ...ServerOption) *pair {
	tb.Helper()
	testnet.Connect(tb, serverHost, clientHost)
	return &pair{
		serverHost: serverHost, clientHost: clientHost, to: serverHost.ID(),
		srv: newServer(tb, serverHost, opts...), cli: newClient(tb, clientHost),
	}
}

// simulated runs a test in virtual time. The bubble fails it if a goroutine is left.
func simulated(t *testing.T, test func(*testing.T, *pair), opts ...ServerOption) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		n := testnet.New(t, 1)
		p := newPair(t, n.Host(0), n.Host(rtt), opts...)
		p.net = n
		test(t, p)
	})
}

// onEveryTransport runs a test that needs no time to pass on real sockets.
func onEveryTransport(t *testing.T, test func(*testing.T, *pair), opts ...ServerOption) {
	t.Helper()
	for name, listen := range testnet.Transports {
		t.Run(name, func(t *testing.T) {
			test(t, newPair(t, testnet.Loopback(t, listen), testnet.Loopback(t, listen), opts...))
		})
	}
}

// handle configures both ends and sets the handler.
func (p *pair) handle(tb testing.TB, config ProtocolConfig, handler network.StreamHandler) {
	tb.Helper()
	require.NoError(tb, p.srv.Configure(app, config))
	require.NoError(tb, p.cli.Configure(app, config))
	p.srv.SetStreamHandler(app, handler)
	// As identify will, but without a race against its push.
	require.NoError(tb, p.clientHost.Peerstore().AddProtocols(p.to, hostcompat.Prefixed(app), app, hostcompat.Marker))
}

func (p *pair) open(tb testing.TB) network.Stream {
	tb.Helper()
	s, err := p.cli.NewStream(tb.Context(), p.to, app)
	require.NoError(tb, err)
	tb.Cleanup(func() { s.Reset() })
	return s
}

// openBare opens a stream on the client's host, past the Client.
func (p *pair) openBare(tb testing.TB, id protocol.ID) network.Stream {
	tb.Helper()
	s, err := p.clientHost.NewStream(tb.Context(), p.to, id)
	require.NoError(tb, err)
	tb.Cleanup(func() { s.Reset() })
	return s
}

func (p *pair) ask(ctx context.Context) error { return p.cli.Do(ctx, p.to, app, request) }

func echo(s network.Stream) {
	if _, err := io.Copy(s, s); err != nil {
		s.Reset()
		return
	}
	s.Close()
}

func discard(s network.Stream) {
	_, _ = io.Copy(io.Discard, s)
	s.Close()
}

// request makes one exchange with echo.
func request(s network.Stream) error {
	if _, err := s.Write([]byte("ping")); err != nil {
		return err
	}
	if err := s.CloseWrite(); err != nil {
		return err
	}
	_, err := io.ReadAll(s)
	return err
}

func write(tb testing.TB, s io.Writer, data []byte) {
	tb.Helper()
	n, err := s.Write(data)
	require.NoError(tb, err)
	require.Equal(tb, len(data), n)
}

func delimit(payload []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(payload))), payload...)
}

func readDelimited(r *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	payload := make([]byte, size)
	_, err = io.ReadFull(r, payload)
	return payload, err
}

// eachMessage returns a handler that calls f for every delimited message.
func eachMessage(f func(s network.Stream, payload []byte)) network.StreamHandler {
	return func(s network.Stream) {
		defer s.Close()
		for r := bufio.NewReader(s); ; {
			payload, err := readDelimited(r)
			if err != nil {
				return
			}
			f(s, payload)
		}
	}
}

// exhaust leaves the server unable to admit anything for a quarter of an hour.
func exhaust(srv *Server) {
	srv.room.SetCapacity(control.MinCapacity)
	t := ticketOf("other")
	_ = srv.room.Admit(t, anyone)
	srv.room.Finish(&t.Job)
}

// ticketOf returns a message of cost 1, for tests that skip the transport.
func ticketOf(from peer.ID) *admit.Ticket {
	t := &admit.Ticket{From: from}
	t.Sender = uint64(crc32.ChecksumIEEE([]byte(from))) * 0x9e3779b97f4a7c15
	t.Peer, t.Weight, t.Cost, t.OwnStream = t.Sender, 1, 1, true
	return t
}

// present is the sender of such a message.
type present struct{ wait.Context }

var anyone admit.Sender = present{wait.Context{Context: context.Background()}}

func (present) Probe() (bool, error)    { return true, nil }
func (present) Notify(control.Feedback) {}
func (present) Crowded() bool           { return false }

func within(tb testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), d)
	tb.Cleanup(cancel)
	return ctx
}

func requireReset(tb testing.TB, err error, code network.StreamErrorCode) {
	tb.Helper()
	var reset *network.StreamError
	require.ErrorAs(tb, err, &reset)
	require.Equal(tb, code, reset.ErrorCode)
}
