package congestion

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// recorder is a Tracer that keeps what it is told.
type recorder struct {
	decisions chan Decision
	stats     func() ServerStats // nil unless attached
}

func newRecorder() *recorder { return &recorder{decisions: make(chan Decision, 100)} }

func (r *recorder) Decided(d Decision) { r.decisions <- d }

func (r *recorder) Attach(stats func() ServerStats) func() {
	r.stats = stats
	return func() { r.stats = nil }
}

func TestPlainClientIsServedWithinCapacity(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		require.NoError(t, request(p.openBare(t, app)))

		exhaust(p.srv)
		_, err := p.openBare(t, app).Read(make([]byte, 1))
		requireReset(t, err, network.StreamRateLimited)
	}, WithMaxWait(100*time.Millisecond))
}

func TestDoSucceedsIfTheHandlerClosesFirst(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		reply := eachMessage(func(s network.Stream, payload []byte) {
			_, _ = s.Write(delimit(payload))
			s.Close()
		})
		p.handle(t, ProtocolConfig{}, reply)
		p.serverHost.SetStreamHandler(upkeep, reply)
		for _, id := range []protocol.ID{app, upkeep} {
			require.NoError(t, p.cli.Do(t.Context(), p.to, id, func(s network.Stream) error {
				defer time.Sleep(rtt)
				return exchangeOnce(s)
			}))
		}
	}, WithCapacity(100))
}

func TestMatchedHandlerAndItsRemoval(t *testing.T) {
	tracer := newRecorder()
	simulated(t, func(t *testing.T, p *pair) {
		const newer protocol.ID = "/app/1.4.2"
		seen := make(chan protocol.ID, 2)
		p.srv.SetStreamHandlerMatch(app, func(id protocol.ID) bool { return strings.HasPrefix(string(id), "/app/1.") },
			func(s network.Stream) {
				seen <- s.Protocol()
				echo(s)
			})
		time.Sleep(time.Second) // until identify has told the client of the server
		require.NoError(t, p.cli.Do(t.Context(), p.to, newer, request))
		require.NoError(t, request(p.openBare(t, newer)))
		for range 2 {
			require.Equal(t, newer, <-seen)
			require.Equal(t, Decision{Protocol: app, Peer: p.clientHost.ID(), Cost: 1}, <-tracer.decisions)
		}
		require.EqualValues(t, 1, p.cli.Stats().Sent)
		require.Error(t, p.cli.Do(t.Context(), p.to, "/app/2.0.0", request))

		p.srv.RemoveStreamHandler(app)
		require.NotContains(t, p.serverHost.Mux().Protocols(), app)
		require.NotContains(t, p.serverHost.Mux().Protocols(), hostcompat.Prefixed(app))
		require.Error(t, p.cli.Do(t.Context(), p.to, newer, request))
	}, WithCapacity(100), WithTracer(tracer))
}

func TestCloseEndsWaitingMessages(t *testing.T) {
	tracer := newRecorder()
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		results := make(chan error, 8)
		for range cap(results) {
			s := p.open(t)
			go func() { results <- request(s) }()
		}
		time.Sleep(3 * rtt / 2)
		for range len(results) {
			if err := <-results; err != nil {
				require.ErrorIs(t, err, ErrOverloaded)
			}
		}
		waiting := tracer.stats().Waiting
		require.Positive(t, waiting)

		require.NoError(t, p.srv.Close())
		for range waiting {
			requireReset(t, <-results, network.StreamShutdown)
		}
		require.Nil(t, tracer.stats)
		p.srv.SetStreamHandler(app, echo)
		require.NotContains(t, p.serverHost.Mux().Protocols(), app)
	}, WithCapacity(10), WithTracer(tracer))
}

func TestHeldStreamIsResetAfterMaxHold(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{Framing: Delimited, MaxHold: time.Second}, echo)
		s := p.openBare(t, app)
		r := bufio.NewReader(s)
		require.NoError(t, exchange(s, r))

		exhaust(p.srv)
		began := time.Now()
		requireReset(t, exchange(s, r), network.StreamRateLimited)
		require.LessOrEqual(t, time.Since(began), time.Second+2*rtt)
	}, WithCapacity(100))
}

// twoStreams returns a resource manager that limits the application's protocol.
func twoStreams(t *testing.T) network.ResourceManager {
	limits := rcmgr.PartialLimitConfig{Protocol: map[protocol.ID]rcmgr.ResourceLimits{app: {Streams: 2}}}
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)))
	require.NoError(t, err)
	return manager
}

func TestResourceLimitsApplyAtTheClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := testnet.New(t, 1)
		p := newPair(t, n.Host(0), n.Host(rtt, libp2p.ResourceManager(twoStreams(t))), WithCapacity(100))
		p.handle(t, ProtocolConfig{}, echo)
		streams := []network.Stream{p.open(t), p.open(t)}
		require.ErrorIs(t, p.ask(t.Context()), network.ErrResourceLimitExceeded)
		for _, s := range streams {
			require.NoError(t, s.Close())
		}
		p.open(t)
		require.NoError(t, p.ask(t.Context()))
	})
}

func TestResourceLimitsApplyAtTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		manager := twoStreams(t)
		n := testnet.New(t, 1)
		p := newPair(t, n.Host(0, libp2p.ResourceManager(manager)), n.Host(rtt), WithCapacity(100))
		p.handle(t, ProtocolConfig{}, echo)
		inUse := func() (streams int) {
			time.Sleep(2 * rtt)
			require.NoError(t, manager.ViewProtocol(app, func(scope network.ProtocolScope) error {
				streams = scope.Stat().NumStreamsInbound
				return nil
			}))
			return streams
		}

		governed, bare := p.open(t), p.openBare(t, app)
		write(t, bare, []byte("x"))
		require.Equal(t, 2, inUse())
		_, err := io.ReadAll(p.open(t))
		requireReset(t, err, network.StreamResourceLimitExceeded)

		require.NoError(t, request(governed))
		require.NoError(t, request(bare))
		require.Zero(t, inUse())
	})
}

// Applications test on mocknet, whose streams have no deadlines or reset codes.
func TestMocknet(t *testing.T) {
	for _, framing := range []Framing{PerStream, Delimited} {
		synctest.Test(t, func(t *testing.T) {
			n, err := mocknet.FullMeshLinked(2)
			require.NoError(t, err)
			t.Cleanup(func() { n.Close() })
			p := newPair(t, n.Hosts()[0], n.Hosts()[1], WithCapacity(20))
			p.handle(t, ProtocolConfig{Framing: framing}, eachMessage(func(s network.Stream, payload []byte) {
				_, _ = s.Write(delimit(payload))
			}))
			var senders errgroup.Group
			began := time.Now()
			for range 60 {
				senders.Go(func() error { return p.cli.Do(t.Context(), p.to, app, exchangeOnce) })
			}
			require.NoError(t, senders.Wait())
			require.EqualValues(t, 60, p.srv.Stats().Admitted)
			require.InDelta(t, 3, time.Since(began).Seconds(), 1)
		})
	}
}
