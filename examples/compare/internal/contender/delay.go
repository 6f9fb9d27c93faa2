package contender

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"
)

// serveDelayed holds each stream until a token bucket lets it in, and refuses
// only those that would wait behind a full room.
func serveDelayed(h host.Host, facts Facts, handler network.StreamHandler) error {
	limiter := rate.NewLimiter(rate.Limit(facts.Capacity), globalBurst(facts.Capacity))
	maxWait := time.Duration(float64(facts.room()) / facts.Capacity * float64(time.Second))
	h.SetStreamHandler(Protocol, func(s network.Stream) {
		ctx, cancel := context.WithTimeout(context.Background(), maxWait)
		defer cancel()
		if limiter.Wait(ctx) != nil { // at once, if the wait would be too long
			refuse(s)
			return
		}
		handler(s)
	})
	return nil
}
