package contender

import (
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/platinummonkey/go-concurrency-limits/core"
	"github.com/platinummonkey/go-concurrency-limits/limit"
	"github.com/platinummonkey/go-concurrency-limits/limiter"
	"github.com/platinummonkey/go-concurrency-limits/strategy"
)

// serveConcurrencyLimits starts the library's default algorithm, Vegas, at the
// number of workers. Its default queue, of 100 requests for up to a second,
// stands in front.
func serveConcurrencyLimits(h host.Host, facts Facts, handler network.StreamHandler) error {
	const second, shortest, samples = 1e9, 1e5, 10 // the times in nanoseconds
	logger, metrics := limit.NoopLimitLogger{}, core.EmptyMetricRegistryInstance
	vegas, err := limiter.NewDefaultLimiterWithFactory(
		limit.NewDefaultVegasLimitWithLimit("compare", facts.Workers, logger, metrics),
		second, second, shortest, samples, strategy.NewPreciseStrategyFactory(), logger, metrics)
	if err != nil {
		return err
	}
	queue := limiter.NewQueueBlockingLimiterWithDefaults(vegas)
	h.SetStreamHandler(Protocol, func(s network.Stream) {
		permit, ok := queue.Acquire(context.Background())
		if !ok {
			refuse(s)
			return
		}
		defer permit.OnSuccess()
		handler(s)
	})
	return nil
}
