package congestion

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	swarmtest "github.com/libp2p/go-libp2p/p2p/net/swarm/testing"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

// These tests check that a host looks the same with Sluice as without.

func TestStreamsAreFiledUnderTheApplicationsID(t *testing.T) {
	allowed := rcmgr.ResourceLimits{Streams: 8}
	only := rcmgr.PartialLimitConfig{
		ProtocolDefault: rcmgr.ResourceLimits{Streams: rcmgr.BlockAllLimit},
		Protocol:        map[protocol.ID]rcmgr.ResourceLimits{app: allowed, "/ipfs/id/1.0.0": allowed, "/ipfs/id/push/1.0.0": allowed},
	}
	synctest.Test(t, func(t *testing.T) {
		n, release := testnet.New(t, 1), make(chan struct{})
		p := newPair(t, n.Host(0, limited(t, only)), n.Host(rtt, limited(t, only)))
		p.handle(t, ProtocolConfig{}, func(s network.Stream) {
			s.Close()
			<-release
		})
		inUse := func(h host.Host) (streams int) {
			time.Sleep(time.Second)
			require.NoError(t, h.Network().ResourceManager().ViewProtocol(app, func(scope network.ProtocolScope) error {
				streams = scope.Stat().NumStreamsInbound + scope.Stat().NumStreamsOutbound
				return nil
			}))
			return streams
		}
		s := p.open(t)
		require.Equal(t, 1, inUse(p.serverHost), "while the handler runs")
		require.Equal(t, 1, inUse(p.clientHost))
		require.EqualValues(t, 1, p.cli.Stats().Sent)
		for _, listed := range s.Conn().GetStreams() {
			require.Equal(t, app, listed.Protocol())
		}
		close(release)
		require.Zero(t, inUse(p.serverHost))
		require.NoError(t, s.Conn().Close())
		require.Zero(t, inUse(p.clientHost), "a forgotten stream ends with its connection")
	})
}

func TestBufferedMessagesAreReserved(t *testing.T) {
	const size = 400_000
	synctest.Test(t, func(t *testing.T) {
		n, limits := testnet.New(t, 1), map[protocol.ID]rcmgr.ResourceLimits{app: {Memory: 1 << 20}}
		p := newPair(t, n.Host(0, limited(t, rcmgr.PartialLimitConfig{Protocol: limits})), n.Host(rtt))
		sizes := make(chan int64, 4)
		p.handle(t, ProtocolConfig{Framing: Delimited, Cost: func([]byte) float64 { return 1 }}, func(s network.Stream) {
			n, _ := io.Copy(io.Discard, s)
			sizes <- n
			s.Close()
		})
		reserved := func() (bytes int64) {
			time.Sleep(time.Second)
			require.NoError(t, p.serverHost.Network().ResourceManager().ViewProtocol(app, func(scope network.ProtocolScope) error {
				bytes = scope.Stat().Memory
				return nil
			}))
			return bytes
		}
		message, streams := delimit(make([]byte, size)), make([]network.Stream, cap(sizes))
		for i := range streams {
			streams[i] = p.openBare(t, app)
			write(t, streams[i], message[:size/2])
		}
		require.InEpsilon(t, 2*size, reserved(), 0.05, "two fit, and the others wait")
		for _, s := range streams {
			write(t, s, message[size/2:])
			require.NoError(t, s.CloseWrite())
		}
		for range streams {
			require.EqualValues(t, len(message), <-sizes)
		}
		require.Zero(t, reserved())
	})
}

func TestHostWithManyProtocolsAdvertisesAndGovernsThemAll(t *testing.T) {
	const protocols = 110
	simulated(t, func(t *testing.T, p *pair) {
		before := p.serverHost.Mux().Protocols()
		for i := range protocols {
			p.srv.SetStreamHandler(protocol.ID(fmt.Sprint("/p/", i)), echo)
		}
		time.Sleep(time.Second)
		for i := range protocols {
			id := protocol.ID(fmt.Sprint("/p/", i))
			known, err := p.clientHost.Peerstore().SupportsProtocols(p.to, id)
			require.NoError(t, err)
			require.Len(t, known, 1)
			began := time.Now()
			require.NoError(t, p.cli.Do(t.Context(), p.to, id, request))
			require.Less(t, time.Since(began), 2*rtt)
		}
		require.EqualValues(t, protocols, p.cli.Stats().Sent)
		require.NoError(t, p.srv.Close())
		require.ElementsMatch(t, before, p.serverHost.Mux().Protocols())
	})
}

// tracingHost counts the streams that it opens, and wraps them if it is to.
type tracingHost struct {
	host.Host
	wraps  bool
	opened *int
}

func (h tracingHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	*h.opened++
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err == nil && h.wraps {
		s = &struct{ network.Stream }{s}
	}
	return s, err
}

func TestWrappedHostSeesEveryStream(t *testing.T) {
	for _, wraps := range []bool{false, true} {
		simulated(t, func(t *testing.T, p *pair) {
			h := tracingHost{p.clientHost, wraps, new(int)}
			p.cli = newClient(t, h)
			p.handle(t, ProtocolConfig{}, echo)
			for range 10 {
				require.NoError(t, p.ask(t.Context()))
			}
			require.InDelta(t, 10.5, *h.opened, 0.5, "it takes one more to find that streams are wrapped")
			require.EqualValues(t, 10, p.cli.Stats().Sent)
			require.EqualValues(t, 10, p.srv.Stats().Admitted)
		})
	}
}

func TestHostsWithoutIdentify(t *testing.T) {
	blank := func() host.Host {
		h := blankhost.NewBlankHost(swarmtest.GenSwarm(t, swarmtest.OptDisableQUIC, swarmtest.OptDisableWebTransport, swarmtest.OptDisableWebRTC))
		t.Cleanup(func() { h.Close() })
		return h
	}
	server, client := blank(), blank()
	require.NoError(t, client.Connect(t.Context(), peer.AddrInfo{ID: server.ID(), Addrs: server.Addrs()}))
	newServer(t, server, WithCapacity(50)).SetStreamHandler(app, echo)
	cli := newClient(t, client)
	require.NoError(t, cli.Do(t.Context(), server.ID(), app, request))
	require.InEpsilon(t, 50, cli.Rate(server.ID(), app), 0.2)
}
