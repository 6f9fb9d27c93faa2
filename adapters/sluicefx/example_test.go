package sluicefx_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/protocol"
	"go.uber.org/fx"

	"github.com/sluice-p2p/sluice/adapters/sluicefx"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleModule() {
	app := fx.New(
		fx.NopLogger,
		fx.Provide(func(lifecycle fx.Lifecycle) (host.Host, error) {
			h, err := libp2p.New(libp2p.NoListenAddrs)
			if err == nil {
				lifecycle.Append(fx.StopHook(h.Close))
			}
			return h, err
		}),

		sluicefx.Module(),
		fx.Supply(sluicehost.Config{
			Protocols:     map[protocol.ID]congestion.ProtocolConfig{"/greet/1.0.0": {}},
			ServerOptions: []congestion.ServerOption{congestion.WithCapacity(500)},
		}),

		fx.Module("greeter", fx.Invoke(func(h host.Host, server *congestion.Server) {
			_, governed := h.(sluicehost.Host)
			fmt.Println(governed, server.Stats().Capacity)
		})),
	)
	if err := app.Start(context.Background()); err != nil {
		log.Fatal(err)
	}
	if err := app.Stop(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: true 500
}
