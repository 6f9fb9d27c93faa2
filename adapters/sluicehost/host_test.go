package sluicehost_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

func TestOtherProtocolsPassUntouched(t *testing.T) {
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		server, client := wrap(t, net.Host(rtt), 1, app), wrap(t, net.Host(rtt), 1, app)
		server.SetStreamHandler(other, sayProtocol)
		testnet.Connect(t, server, client)

		start := time.Now()
		for range 50 {
			requireAnswer(t, other, client, server, other)
		}
		require.Less(t, time.Since(start), 50*3*rtt)
		require.Zero(t, server.Server().Stats().Admitted)
		require.Zero(t, client.Client().Stats())
	})
}

func TestListOfProtocols(t *testing.T) {
	const missing protocol.ID = "/missing/1.0.0"
	for _, c := range []struct {
		offer    []protocol.ID
		want     protocol.ID
		governed bool
	}{
		{[]protocol.ID{app, other}, app, true},
		{[]protocol.ID{other, app}, other, false},
		{[]protocol.ID{"/unknown", app}, app, true},
		{[]protocol.ID{missing, app}, app, true},
		{[]protocol.ID{missing, other}, other, false},
	} {
		for _, connected := range []bool{true, false} {
			t.Run(fmt.Sprint(c.offer, connected), func(t *testing.T) {
				inBubble(t, func(t *testing.T, net *testnet.Net) {
					// The server governs other too, which must not tempt the client.
					server, client := wrap(t, net.Host(rtt), 100, app, other), wrap(t, net.Host(rtt), 100, app, missing)
					server.SetStreamHandler(app, sayProtocol)
					server.SetStreamHandler(other, sayProtocol)
					if client.Peerstore().AddAddrs(server.ID(), server.Addrs(), time.Hour); connected {
						testnet.Connect(t, server, client)
					}

					s, err := client.NewStream(t.Context(), server.ID(), c.offer...)
					require.NoError(t, err)
					defer s.Close()
					require.Equal(t, c.want, s.Protocol())
					require.Equal(t, c.governed, client.Client().Stats().Sent == 1)
					answer, err := io.ReadAll(s)
					require.NoError(t, err)
					require.EqualValues(t, c.want, answer)
				})
			})
		}
	}
}

func TestHandlerMatchAndRemoval(t *testing.T) {
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		const newer protocol.ID = "/app/1.7.0"
		server, client, plain := wrap(t, net.Host(rtt), 100, app), wrap(t, net.Host(rtt), 100, newer), net.Host(rtt)
		before := server.Mux().Protocols()
		server.SetStreamHandlerMatch(app, func(id protocol.ID) bool { return strings.HasPrefix(string(id), "/app/1.") }, sayProtocol)
		testnet.Connect(t, server, client, plain)

		requireAnswer(t, newer, client, server, newer)
		requireAnswer(t, newer, plain, server, newer)
		require.EqualValues(t, 2, server.Server().Stats().Admitted)
		require.EqualValues(t, 100, client.Client().Rate(server.ID(), newer), "the client heard feedback")
		_, err := ask(t.Context(), plain, server.ID(), "/app/2.0.0")
		require.Error(t, err)

		server.RemoveStreamHandler(app)
		time.Sleep(pushTime)
		require.ElementsMatch(t, before, server.Mux().Protocols())
		for _, h := range []host.Host{client, plain} {
			_, err := ask(t.Context(), h, server.ID(), newer)
			require.Error(t, err)
			require.NotErrorIs(t, err, congestion.ErrOverloaded)
		}

		server.SetStreamHandler(app, sayProtocol)
		requireAnswer(t, app, plain, server, app)
		require.EqualValues(t, 3, server.Server().Stats().Admitted)
	})
}

func TestPeerRestartsWithAndWithoutSluice(t *testing.T) {
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		key, err := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
		require.NoError(t, err)
		client := wrap(t, net.Host(rtt), 100, app)

		const capacity, requests = 5, 30
		for _, withSluice := range []bool{true, false, true, false} {
			server := net.Host(rtt, libp2p.Identity(key))
			if withSluice {
				server = wrap(t, server, capacity, app)
			}
			server.SetStreamHandler(app, sayProtocol)
			client.Peerstore().ClearAddrs(server.ID())
			client.Peerstore().AddAddrs(server.ID(), server.Addrs(), time.Hour)

			start := time.Now()
			for range requests {
				if _, err := ask(t.Context(), client, server.ID(), app); !withSluice || !errors.Is(err, congestion.ErrOverloaded) {
					require.NoError(t, err)
				}
			}
			require.Equal(t, withSluice, time.Since(start) > requests/capacity*time.Second/2, "took %v", time.Since(start))
			require.NoError(t, server.Close())
			time.Sleep(pushTime)
		}
	})
}

func TestWrappingTwiceGivesSeparateCapacities(t *testing.T) {
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		inner := wrap(t, net.Host(rtt), 10, app)
		outer := wrap(t, inner, 200, other)
		outer.SetStreamHandler(app, sayProtocol)
		outer.SetStreamHandler(other, sayProtocol)
		client := wrap(t, net.Host(rtt), 1, app, other)
		testnet.Connect(t, outer, client)

		requireAnswer(t, app, client, outer, app)
		requireAnswer(t, other, client, outer, other)
		require.EqualValues(t, 10, client.Client().Rate(outer.ID(), app))
		require.EqualValues(t, 200, client.Client().Rate(outer.ID(), other))
		require.EqualValues(t, 1, inner.Server().Stats().Admitted)
		require.EqualValues(t, 1, outer.Server().Stats().Admitted)
	})
}

func TestResourceLimitsKeepApplying(t *testing.T) {
	const limit = 3
	limited := func(t *testing.T) libp2p.Option {
		limits := rcmgr.PartialLimitConfig{Protocol: map[protocol.ID]rcmgr.ResourceLimits{app: {Streams: limit}}}
		manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)), rcmgr.WithMetricsDisabled())
		require.NoError(t, err)
		return libp2p.ResourceManager(manager)
	}
	for _, side := range []string{"server", "client"} {
		t.Run(side, func(t *testing.T) {
			inBubble(t, func(t *testing.T, net *testnet.Net) {
				opts := map[string][]libp2p.Option{side: {limited(t)}}
				server := wrap(t, net.Host(rtt, opts["server"]...), 1000, app)
				client := wrap(t, net.Host(rtt, opts["client"]...), 1000, app)
				server.SetStreamHandler(app, func(s network.Stream) {
					defer s.Close()
					_, _ = s.Write([]byte{0}) // the client checks
					_, _ = io.Copy(io.Discard, s)
				})
				testnet.Connect(t, server, client)

				for range 2 { // the second time shows that the first gave everything back
					var open []network.Stream
					for range 2 * limit {
						s, err := client.NewStream(t.Context(), server.ID(), app)
						if err != nil {
							continue
						}
						if _, err = s.Read(make([]byte, 1)); err != nil {
							s.Reset()
							continue
						}
						open = append(open, s)
					}
					require.Len(t, open, limit)
					for _, s := range open {
						require.NoError(t, s.Close())
					}
					time.Sleep(pushTime)
				}
			})
		})
	}
}

func TestOptionalMethodsFollowTheWrappedHost(t *testing.T) {
	type (
		identifier interface{ IDService() identify.IDService }
		lister     interface{ AllAddrs() []ma.Multiaddr }
		reachable  interface{ Reachability() network.Reachability }
	)
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		full := net.Host(rtt)
		for _, h := range []host.Host{
			full,
			struct{ host.Host }{full},
			struct {
				host.Host
				identifier
			}{full, full.(identifier)},
			struct {
				host.Host
				lister
			}{full, full.(lister)},
			struct {
				host.Host
				identifier
				lister
			}{full, full.(identifier), full.(lister)},
		} {
			wrapped := wrap(t, h, 1, app)
			require.Equal(t, is[identifier](h), is[identifier](wrapped))
			require.Equal(t, is[lister](h), is[lister](wrapped))
			require.Equal(t, is[reachable](h), is[reachable](wrapped))
			require.Same(t, full.Network(), wrapped.Network(), "callers assert *swarm.Swarm on it")
			require.True(t, h == wrapped.Unwrap())
		}
		require.Same(t, full.(identifier).IDService(), wrap(t, full, 1).(identifier).IDService())
	})
}

func is[T any](h host.Host) bool {
	_, ok := h.(T)
	return ok
}

func TestClose(t *testing.T) {
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		h, peer := wrap(t, net.Host(rtt), 1, app), net.Host(rtt)
		h.SetStreamHandler(app, sayProtocol)
		testnet.Connect(t, h, peer)

		require.NoError(t, h.Close())
		require.Empty(t, h.Network().Conns())
		require.NotContains(t, h.Mux().Protocols(), app)
		_, err := h.NewStream(t.Context(), peer.ID(), app)
		require.ErrorIs(t, err, congestion.ErrClosed)
	})
}

func TestBadConfigNamesTheCause(t *testing.T) {
	type protocols = map[protocol.ID]congestion.ProtocolConfig
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		h, peer := net.Host(rtt), net.Host(rtt)
		for cause, config := range map[string]sluicehost.Config{
			"ID is empty":           {Protocols: protocols{"": {}}},
			"Sluice's own":          {Protocols: protocols{"/sluice/1.0.0" + app: {}}},
			"has a handler already": {Protocols: protocols{ping.ID: {}}},
			"MaxHold":               {Protocols: protocols{app: {MaxHold: -1}}},
			"apacity":               {ServerOptions: []congestion.ServerOption{congestion.WithCapacity(-1)}},
			"aiters":                {ClientOptions: []congestion.ClientOption{congestion.WithMaxWaiters(-1)}},
		} {
			_, err := sluicehost.Wrap(h, config)
			require.ErrorContains(t, err, cause)
		}
		testnet.Connect(t, h, peer) // it is still open

		_, err := sluicehost.Wrap(nil, sluicehost.Config{})
		require.ErrorContains(t, err, "host is nil")
	})
}
