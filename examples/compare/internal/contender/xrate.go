package contender

import (
	"math"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/x/rate"
)

const (
	// burst is how many requests a client may run ahead of its share, where a
	// rival has a setting for that. It is what Sluice allows.
	burst = 8
	// burstTime is how far a global bucket may run ahead, in seconds. More only
	// moves the queue to the workers; less wastes tokens between arrivals.
	burstTime = 0.05
)

func globalBurst(capacity float64) int { return max(int(math.Ceil(burstTime*capacity)), 2) }

// afterRefusals leaves the workers time for two refusals with each admission,
// since refusals are how these limiters slow their clients.
func afterRefusals(perSecond float64, facts Facts) float64 {
	return perSecond / (1 + 2*facts.RefusalCost)
}

func globalLimit(facts Facts) rate.Limit {
	return rate.Limit{RPS: afterRefusals(facts.Capacity, facts), Burst: globalBurst(facts.Capacity)}
}

func serveGlobalRate(h host.Host, facts Facts, handler network.StreamHandler) error {
	limiter := &rate.Limiter{GlobalLimit: globalLimit(facts)}
	h.SetStreamHandler(Protocol, limiter.Limit(handler))
	return nil
}

// serveSubnetRate gives each /24 its fair share, which takes knowing every
// client's demand in advance. The global bucket is only a backstop: a deeper one,
// and shares a little short, keep it from refusing light clients.
func serveSubnetRate(h host.Host, facts Facts, handler network.StreamHandler) error {
	const margin, depth = 0.99, 4
	backstop := globalLimit(facts)
	backstop.Burst *= depth
	share := rate.Limit{RPS: afterRefusals(margin*facts.Share, facts), Burst: burst}
	limiter := &rate.Limiter{
		GlobalLimit:       backstop,
		SubnetRateLimiter: rate.SubnetLimiter{IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 24, Limit: share}}},
	}
	h.SetStreamHandler(Protocol, limiter.Limit(handler))
	return nil
}
