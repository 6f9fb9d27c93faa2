package contender

import (
	"context"
	"fmt"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/failsafe-go/failsafe-go/adaptivethrottler"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// serveFailsafe starts the adaptive limit at the number of workers, never lets
// it fall below that, and queues two to three times the limit.
func serveFailsafe(h host.Host, facts Facts, handler network.StreamHandler) error {
	workers := uint(facts.Workers)
	limiter := adaptivelimiter.NewBuilder[struct{}]().
		WithLimits(workers, workers+uint(facts.room()), workers).
		WithQueueing(2, 3).
		Build()
	h.SetStreamHandler(Protocol, func(s network.Stream) {
		permit, err := limiter.AcquirePermit(context.Background())
		if err != nil {
			refuse(s)
			return
		}
		defer permit.Record()
		handler(s)
	})
	return nil
}

// dialWithThrottler backs off like the other clients, and also withholds
// attempts in proportion to recent refusals.
func dialWithThrottler(h host.Host, facts Facts, server peer.ID) (Send, error) {
	throttler := adaptivethrottler.NewWithDefaults[struct{}]()
	return func(ctx context.Context, exchange Exchange) error {
		return retry(ctx, facts, func() error {
			if err := throttler.AcquirePermit(); err != nil {
				return fmt.Errorf("%w: %w", errRefused, err)
			}
			err := Attempt(ctx, h, server, exchange)
			if err == nil || Refused(err) {
				throttler.RecordError(err)
			}
			return err
		})
	}, nil
}
