package sluicefx_test

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/sluice-p2p/sluice/adapters/sluicedht"
	"github.com/sluice-p2p/sluice/adapters/sluicefx"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const greet protocol.ID = "/greet/1.0.0"

var dhtOptions = []dht.Option{
	dht.Mode(dht.ModeServer), dht.ProtocolPrefix("/test"), dht.DisableAutoRefresh(),
	dht.RoutingTableRefreshPeriod(time.Millisecond), // every refresh checks every peer
}

// node is what the test takes from an application.
type node struct {
	fx.In
	Host     host.Host
	DHT      *dht.IpfsDHT
	PubSub   *pubsub.PubSub
	Registry *prometheus.Registry `optional:"true"`
	Client   *congestion.Client   `optional:"true"`
}

// modules are those that an application has with or without Sluice.
func modules(t *testing.T, net *testnet.Net, n *node) fx.Option {
	return fx.Options(
		fx.NopLogger,
		fx.Module("host", fx.Provide(func() host.Host { return net.Host(time.Millisecond) })),
		fx.Module("services", fx.Module("greeter", fx.Invoke(func(h host.Host) {
			h.SetStreamHandler(greet, func(s network.Stream) { s.Close() })
		}))),
		fx.Provide(t.Context),
		fx.Invoke(func(lifecycle fx.Lifecycle, in node) {
			*n = in
			lifecycle.Append(fx.StopHook(in.DHT.Close))
		}),
	)
}

var plain = fx.Provide(
	func(h host.Host) (*dht.IpfsDHT, error) { return dht.New(h, dhtOptions...) },
	func(ctx context.Context, h host.Host) (*pubsub.PubSub, error) { return pubsub.NewGossipSub(ctx, h) },
)

var governed = fx.Options(
	sluicefx.Module(),
	fx.Module("config", fx.Provide(prometheus.NewRegistry, func(registry *prometheus.Registry) (sluicehost.Config, error) {
		tracer, err := sluiceprom.NewTracer(registry)
		return sluicehost.Config{
			Protocols:     map[protocol.ID]congestion.ProtocolConfig{greet: {}},
			ServerOptions: []congestion.ServerOption{congestion.WithCapacity(100), congestion.WithTracer(tracer)},
		}, err
	})),
	fx.Module("dht", fx.Provide(func(h sluicehost.Host) (*dht.IpfsDHT, error) { return sluicedht.New(h, dhtOptions...) })),
	fx.Module("pubsub", fx.Provide(func(ctx context.Context, h sluicehost.Host) (*pubsub.PubSub, error) {
		ps, err := sluicepubsub.New(ctx, h, sluicepubsub.Config{})
		if err != nil {
			return nil, err
		}
		return ps.PubSub, nil
	})),
)

func TestApplicationWithHostDHTAndPubSub(t *testing.T) {
	for name, peerOptions := range map[string]fx.Option{"governed peer": governed, "plain peer": plain} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var (
					net, ctx = testnet.New(t, 1), t.Context()
					n, peer  node
				)
				app := fxtest.New(t, modules(t, net, &n), governed).RequireStart()
				defer fxtest.New(t, modules(t, net, &peer), peerOptions).RequireStart().RequireStop()
				testnet.Connect(t, n.Host, peer.Host)

				s, err := peer.Host.NewStream(ctx, n.Host.ID(), greet)
				require.NoError(t, err)
				_, err = io.ReadAll(s)
				require.NoError(t, err)
				s.Close()
				require.NoError(t, peer.DHT.Ping(ctx, n.Host.ID()))
				require.Equal(t, "hello", gossip(t, peer, n, "hello"))
				require.ElementsMatch(t, []protocol.ID{greet, "/test/kad/1.0.0", pubsub.GossipSubID_v13}, admitted(t, n.Registry))

				app.RequireStop()
				require.NotContains(t, n.Host.Mux().Protocols(), greet)
				_, err = n.Client.NewStream(ctx, peer.Host.ID(), greet)
				require.ErrorIs(t, err, congestion.ErrClosed)
				require.NotEmpty(t, n.Host.Network().Conns(), "the host is its provider's to close")
			})
		})
	}
}

func gossip(t *testing.T, from, to node, text string) string {
	source, err := from.PubSub.Join("news")
	require.NoError(t, err)
	sink, err := to.PubSub.Join("news")
	require.NoError(t, err)
	subscription, err := sink.Subscribe()
	require.NoError(t, err)
	time.Sleep(time.Second)

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	require.NoError(t, source.Publish(ctx, []byte(text)))
	message, err := subscription.Next(ctx)
	require.NoError(t, err)
	return string(message.GetData())
}

// admitted returns the protocols whose messages have passed through the server.
func admitted(t *testing.T, registry *prometheus.Registry) (ids []protocol.ID) {
	families, err := registry.Gather()
	require.NoError(t, err)
	for _, family := range families {
		if family.GetName() == "sluice_admitted_cost_total" {
			for _, m := range family.GetMetric() {
				ids = append(ids, protocol.ID(m.GetLabel()[0].GetValue()))
			}
		}
	}
	return ids
}

func TestBadConfigFailsTheApplication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := testnet.New(t, 1).Host(time.Millisecond)
		base := fx.Options(fx.NopLogger, fx.Provide(func() host.Host { return h }), sluicefx.Module())
		require.ErrorContains(t, fx.New(base).Err(), "sluicehost.Config")

		bad := sluicehost.Config{ServerOptions: []congestion.ServerOption{congestion.WithCapacity(0)}}
		require.ErrorContains(t, fx.New(base, fx.Supply(bad)).Err(), "apacity")
	})
}

// service holds the host that it was given.
type service struct{ host host.Host }

func TestServiceBehindTheConfigFailsTheApplication(t *testing.T) {
	newService := func(h host.Host) *service { return &service{h} }
	for name, test := range map[string]struct {
		wiring fx.Option
		fails  bool
	}{
		"directly": {fx.Provide(newService, func(*service) (c sluicehost.Config) { return c }), true},
		"through another": {fx.Provide(newService, func(*service) int { return 1 },
			func(int) (c sluicehost.Config) { return c }), true},
		"through a group": {fx.Provide(fx.Annotate(newService, fx.ResultTags(`group:"all"`)),
			fx.Annotate(func([]*service) (c sluicehost.Config) { return c }, fx.ParamTags(`group:"all"`))), true},
		"private to a module": {fx.Module("m", fx.Provide(newService, fx.Private),
			fx.Provide(func(*service) (c sluicehost.Config) { return c })), true},
		"config reads the host": {fx.Options(fx.Provide(newService, func(host.Host) (c sluicehost.Config) { return c }),
			fx.Invoke(func(s *service) { require.Implements(t, (*sluicehost.Host)(nil), s.host) })), false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				h := testnet.New(t, 1).Host(time.Millisecond)
				err := fx.New(fx.NopLogger, fx.Provide(func() host.Host { return h }), test.wiring, sluicefx.Module()).Err()
				if test.fails {
					require.ErrorContains(t, err, "depends on *sluicefx_test.service")
				} else {
					require.NoError(t, err)
				}
			})
		})
	}
}

func TestApplicationStopsWhileItsDHTIsThrottled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			net     = testnet.New(t, 1)
			n, peer node
			server  *congestion.Server
		)
		app := fxtest.New(t, modules(t, net, &n), governed).RequireStart()
		defer fxtest.New(t, modules(t, net, &peer), governed, fx.Populate(&server)).RequireStart().RequireStop()
		testnet.Connect(t, n.Host, peer.Host)
		time.Sleep(time.Second)
		require.NoError(t, server.SetCapacity(0.02))
		for range 10 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			_ = n.DHT.Ping(ctx, peer.Host.ID()) // only its turn matters
			cancel()
		}
		n.DHT.ForceRefresh()
		time.Sleep(11 * time.Second)
		require.Equal(t, 1, n.DHT.RoutingTable().Size())

		start := time.Now()
		app.RequireStop()
		require.Less(t, time.Since(start), time.Second)
	})
}
