package contender

import (
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/congestion"
)

// serveSluice leaves the workers time for half a second's requests to be held, so
// that they can work off a burst.
func serveSluice(h host.Host, facts Facts, handler network.StreamHandler) error {
	capacity := facts.Capacity / (1 + facts.HoldCost/2)
	return serveSluiceWith(h, handler, congestion.WithCapacity(capacity))
}

func serveSluiceAuto(h host.Host, _ Facts, handler network.StreamHandler) error {
	return serveSluiceWith(h, handler)
}

func serveSluiceWith(h host.Host, handler network.StreamHandler, opts ...congestion.ServerOption) error {
	srv, err := congestion.NewServer(h, opts...)
	if err != nil {
		return err
	}
	srv.SetStreamHandler(Protocol, handler)
	return nil
}

// dialSluice uses Do where requests are tried again. Otherwise it only opens the
// streams, as a wrapped host does for an unchanged application.
func dialSluice(h host.Host, facts Facts, server peer.ID) (Send, error) {
	cli, err := congestion.NewClient(h)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, exchange Exchange) error {
		if facts.Once {
			return Attempt(ctx, cli, server, exchange)
		}
		return cli.Do(ctx, server, Protocol, exchange)
	}, nil
}
