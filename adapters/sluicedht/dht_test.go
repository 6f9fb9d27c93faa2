package sluicedht_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-msgio"
	"github.com/multiformats/go-multihash"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicedht"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// mixed returns a network in which every other node has Sluice. They join in
// a chain, and find each other by lookups.
func (c cluster) mixed(size int, opts ...dht.Option) []node {
	nodes := make([]node, size)
	for i := range nodes {
		if i%2 == 0 {
			nodes[i] = c.sluice(50, opts...)
		} else {
			nodes[i] = c.plain(opts...)
		}
		if i > 0 {
			c.join(nodes[i-1], nodes[i])
		}
	}
	for _, n := range nodes {
		_, err := n.GetClosestPeers(c.t.Context(), string(n.PeerID()))
		require.NoError(c.t, err)
	}
	return nodes
}

func TestRoutingWorksInAMixedNetwork(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		const size = 12
		nodes, ctx := c.mixed(size), t.Context()
		for _, pair := range [][2]int{{0, 10}, {2, 11}, {1, 8}, {3, 9}} { // each kind with each
			from, to := nodes[pair[0]], nodes[pair[1]]
			key, value := fmt.Sprint("/v/", pair), fmt.Append(nil, pair)
			value = append(value, make([]byte, 10_000)...) // several packets
			require.NoError(t, from.PutValue(ctx, key, value))
			got, err := to.GetValue(ctx, key)
			require.NoError(t, err)
			require.Equal(t, value, got)

			content, err := cid.V1Builder{Codec: cid.Raw, MhType: multihash.SHA2_256}.Sum(value)
			require.NoError(t, err)
			require.NoError(t, from.Provide(ctx, content, true))
			time.Sleep(time.Second) // nothing acknowledges a provider record
			providers, err := to.FindProviders(ctx, content)
			require.NoError(t, err)
			require.Len(t, providers, 1, pair)
			require.Equal(t, from.PeerID(), providers[0].ID)

			require.NoError(t, to.Host().Network().ClosePeer(from.PeerID()))
			time.Sleep(time.Second)
			found, err := to.FindPeer(ctx, from.PeerID())
			require.NoError(t, err)
			require.Subset(t, found.Addrs, from.Host().Addrs())
		}
		for i := 0; i < size; i += 2 {
			require.Positive(t, nodes[i].governed.Server().Stats().Admitted)
			require.Positive(t, nodes[i].governed.Client().Stats().Sent)
		}
	})
}

func TestFollowNetworkSize(t *testing.T) {
	scale.Heavy(t)
	inBubble(t, func(t *testing.T, c cluster) {
		n := c.sluice(ample, dht.BucketSize(4))
		given := n.governed.Server().Stats().NetworkSize
		go sluicedht.FollowNetworkSize(t.Context(), n.IpfsDHT, n.governed.Server())
		time.Sleep(2 * time.Minute)
		require.Equal(t, given, n.governed.Server().Stats().NetworkSize, "the DHT has no estimate yet")

		c.join(c.mixed(6, dht.BucketSize(4))[0], n)
		for i := range 10 {
			_, err := n.GetClosestPeers(t.Context(), fmt.Sprint(i))
			require.NoError(t, err)
		}
		time.Sleep(time.Minute)
		estimate, err := n.NetworkSize()
		require.NoError(t, err)
		require.EqualValues(t, estimate, n.governed.Server().Stats().NetworkSize)
	})
}

func TestOptionGovernsBothDirections(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, h := c.sluice(33), c.wrap(c.Host(rtt), ample)
		d, err := dht.New(h, append(withDefaults(nil), sluicedht.Option(h))...)
		c.join(server, c.node(d, h, err))
		time.Sleep(time.Second)

		require.NoError(t, d.Ping(t.Context(), server.PeerID()))
		require.EqualValues(t, 33, h.Client().Rate(server.PeerID(), kad))
		require.NoError(t, server.Ping(t.Context(), h.ID()))
		require.Positive(t, h.Server().Stats().Admitted)
	})
}

func TestLeavingServerModeEndsGovernedStreams(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, client := c.sluice(ample, dht.Mode(dht.ModeAutoServer)), c.sluice(ample, asClient)
		c.join(server, client)
		require.NoError(t, client.ask(t.Context(), server.PeerID()))
		open := func() (n int) {
			for _, s := range server.governed.Network().Conns()[0].GetStreams() {
				if congestion.AppProtocol(s.Protocol()) == kad {
					n++
				}
			}
			return n
		}
		require.Equal(t, 1, open())

		emitter, err := server.Host().EventBus().Emitter(new(event.EvtLocalReachabilityChanged))
		require.NoError(t, err)
		defer emitter.Close()
		require.NoError(t, emitter.Emit(event.EvtLocalReachabilityChanged{Reachability: network.ReachabilityPrivate}))
		time.Sleep(time.Second)
		require.Zero(t, open())
		require.False(t, client.knows(server))
	})
}

func TestUnhealthyServersAreStillEvicted(t *testing.T) {
	for _, fault := range []string{"crashes", "hangs"} {
		for _, check := range []string{"lookup", "refresh"} {
			t.Run(fault+" before a "+check, func(t *testing.T) {
				inBubble(t, func(t *testing.T, c cluster) {
					var hung atomic.Bool
					server := c.sluice(ample, dht.OnRequestHook(func(context.Context, network.Stream, *pb.Message) {
						if hung.Load() {
							<-t.Context().Done()
						}
					}))
					client := c.sluice(ample, asClient, dht.RoutingTableRefreshPeriod(time.Millisecond))
					c.join(server, client)
					time.Sleep(time.Second)
					if hung.Store(true); fault == "crashes" {
						c.Cut(server.Host())
					}

					start := time.Now()
					if check == "refresh" {
						client.refresh()
					} else {
						_, _ = client.GetClosestPeers(t.Context(), "key") // only the table matters
					}
					require.False(t, client.knows(server))
					require.Less(t, time.Since(start), time.Minute)
				})
			})
		}
	}
}

func TestRequestsSurviveIdleStreamsAndDisconnects(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		client := c.sluice(ample, asClient)
		for _, server := range []node{c.sluice(ample), c.plain()} {
			c.join(server, client)
			for range 6 {
				require.NoError(t, client.ask(t.Context(), server.PeerID()))
				time.Sleep(61 * time.Second) // the server resets idle streams
			}
			require.NoError(t, client.Host().Network().ClosePeer(server.PeerID()))
			require.NoError(t, client.ask(t.Context(), server.PeerID()))
			require.InDelta(t, 2*rtt, client.Host().Peerstore().LatencyEWMA(server.PeerID()), float64(rtt))
		}
	})
}

func TestServerThatWantsAStreamPerRequest(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, client := c.Host(rtt), c.sluice(ample, asClient)
		server.SetStreamHandler(kad, func(s network.Stream) {
			defer s.Close()
			if request, err := msgio.NewVarintReader(s).ReadMsg(); err == nil {
				_ = msgio.NewVarintWriter(s).WriteMsg(request) // the client checks
			}
		})
		testnet.Connect(t, server, client.Host())
		for range 10 {
			require.NoError(t, client.ask(t.Context(), server.ID()))
		}
		start := time.Now()
		require.NoError(t, client.ask(t.Context(), server.ID()))
		require.Less(t, time.Since(start), 3*rtt, "it no longer tries the old stream first")
	})
}

func TestBadInputNamesTheCause(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		_, err := sluicedht.New(nil)
		require.ErrorContains(t, err, "host is nil")
		_, err = sluicedht.New(c.wrap(c.Host(rtt), ample), dht.BucketSize(1))
		require.ErrorContains(t, err, "bucket size")

		taken, server := c.wrap(c.plain().Host(), ample), c.plain()
		_, err = sluicedht.New(taken, withDefaults(nil)...)
		require.ErrorContains(t, err, "has a handler already")

		d, err := dht.New(taken, append(withDefaults(nil), sluicedht.Option(taken))...)
		testnet.Connect(t, server.Host(), taken)
		require.ErrorContains(t, c.node(d, taken, err).ask(t.Context(), server.PeerID()), "has a handler already")
	})
}
