package overlay_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

func TestSlowHandlerSlowsASourceThreeHopsAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 4, ringOptions{adjust: slowAt(3, 100*time.Millisecond)})
		try := func() error { return r.trySend(0, 3) }
		assert.InDelta(t, 10, r.goodput(100, try), 0.5)

		before := r.nodes[0].Stats()
		overlaytest.Offer(t, 100, 5*time.Second, try)
		after := r.nodes[0].Stats()
		assert.InDelta(t, 50, after.Accepted-before.Accepted, 2)
		assert.InDelta(t, 450, after.Refused-before.Refused, 2)
		assert.Positive(t, after.Backlog)
		for _, node := range r.nodes {
			assert.LessOrEqual(t, node.Stats().Queued, 6)
		}
		r.ledger.RequireExactlyOnce(t, 5*time.Second)
	})
}

func TestSendWaitsForRoomUntilItsContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{adjust: slowAt(1, time.Minute)})
		overlaytest.Offer(t, 100, time.Second, func() error { return r.trySend(0, 1) })
		accepted := r.nodes[0].Stats().Accepted

		require.ErrorIs(t, r.trySend(0, 1), congestion.ErrOverloaded)
		require.ErrorIs(t, r.nodes[0].Send(within(t, time.Second), 1, nil), context.DeadlineExceeded)
		assert.Equal(t, accepted, r.nodes[0].Stats().Accepted)

		start := time.Now()
		require.NoError(t, r.send(0, 1))
		assert.InDelta(t, 60*accepted-2, time.Since(start).Seconds(), 1, "the handler is done with the others")
	})
}

// Every message goes nearly all the way round, so each link's slots fill with
// messages that wait for the next link's.
func TestSaturatedCycleDoesNotDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, senders, each = 6, 16, 5
		r := newRing(t, size, ringOptions{capacity: 500})
		var wg sync.WaitGroup
		for i := range size * senders {
			source, rng := i%size, rand.New(rand.NewPCG(uint64(i), 0))
			wg.Go(func() {
				for range each {
					key := overlay.Key(size*rng.IntN(1000) + source + size - 1)
					assert.NoError(t, r.ledger.Send(source, key, func(payload []byte) error {
						return r.nodes[source].Send(within(t, time.Minute), key, payload)
					}))
				}
			})
		}
		wg.Wait()
		assert.Len(t, r.ledger.RequireExactlyOnce(t, time.Minute), size*senders*each)
	})
}

func TestStuckKeyLeavesTheLinkToOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 4, ringOptions{adjust: slowAt(3, time.Hour)})
		assert.InDelta(t, 80, r.goodput(80, func() error {
			_ = r.trySend(0, 3)
			return r.trySend(0, 2)
		}), 1)
	})
}

func TestOneSourceFillsTheCapacityAtAnyRoundTrip(t *testing.T) {
	scale.Heavy(t)
	for roundTrip, capacity := range map[time.Duration]float64{2 * time.Millisecond: 1500, 200 * time.Millisecond: 400} {
		t.Run(fmt.Sprint(roundTrip), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 2, ringOptions{roundTrip: roundTrip, capacity: capacity})
				try := func() error { return r.trySend(0, 1) }
				overlaytest.Offer(t, 2*capacity, 10*roundTrip, try) // the link opens, and its window grows
				assert.InEpsilon(t, capacity, r.goodput(2*capacity, try), 0.05)

				key := overlay.Key(1)
				assert.Greater(t, r.goodput(2*capacity, func() error {
					key += 2
					return r.trySend(0, key)
				}), 0.7*capacity, "with a new key for each message, and no Route.Keys")
			})
		})
	}
}

func TestEveryConfigurationDeliversExactlyOnceDespitePacketLoss(t *testing.T) {
	for name, options := range map[string][]congestion.ServerOption{
		"share":            {congestion.WithCapacity(50)},
		"paper":            {congestion.WithCapacity(200), congestion.WithLaw(congestion.Paper)},
		"unknown capacity": nil,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 3, ringOptions{adjust: func(_ int, config *overlay.Config) { config.Server = options }})
				r.net.SetLoss(0.05)
				for i := range 150 {
					require.NoError(t, r.send(i%3, overlay.Key(i+2)))
				}
				assert.Len(t, r.ledger.RequireExactlyOnce(t, time.Minute), 150)
			})
		})
	}
}

// Member 3 owns a quarter of the keys, and no two messages have the same one.
func TestBadHandlerCostsOnlyItsRangeOfKeys(t *testing.T) {
	for name, delay := range map[string]time.Duration{"hung": time.Hour, "slow": 300 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 4, ringOptions{adjust: slowAt(3, delay), route: byQuarters})
				rng := rand.New(rand.NewPCG(1, 2))
				var offered, accepted float64
				try := func() error {
					key := overlay.Key(rng.Uint64())
					err := r.trySend(rng.IntN(3), key)
					if key>>62 != 3 {
						if offered++; err == nil {
							accepted++
						}
					}
					return err
				}
				overlaytest.Offer(t, 60, 5*time.Second, try)
				offered, accepted = 0, 0
				overlaytest.Offer(t, 60, 10*time.Second, try)
				assert.Greater(t, accepted/offered, 0.98)

				time.Sleep(time.Second)
				assert.Empty(t, r.ledger.Select(func(e *overlaytest.Entry) bool { return e.Deliveries == 0 && e.Key>>62 != 3 }))
				for _, node := range r.nodes {
					assert.Zero(t, node.Stats().Lost)
					assert.LessOrEqual(t, node.Stats().Backlog, 16)
				}
			})
		})
	}
}

func TestSlowHandlerLeavesABusySourceItsOtherKeys(t *testing.T) {
	scale.Heavy(t)
	for _, delay := range scale.Pick([]time.Duration{200 * time.Millisecond}, []time.Duration{50 * time.Millisecond, 200 * time.Millisecond, 2 * time.Second}) {
		synctest.Test(t, func(t *testing.T) {
			r := newRing(t, 4, ringOptions{capacity: 1000, adjust: slowAt(3, delay), route: byQuarters})
			rng := rand.New(rand.NewPCG(1, 2))
			goodput := r.goodput(200, func() error {
				_ = r.trySend(rng.IntN(3), overlay.Key(rng.Uint64()|3<<62))
				return r.trySend(0, overlay.Key(1<<62+rng.Uint64N(1<<63)))
			})
			assert.InEpsilon(t, 200+1/delay.Seconds(), goodput, 0.03, "a handler of %v", delay)
		})
	}
}

// byQuarters gives each of four members a quarter of the keys.
func byQuarters(r *ring, at int, t overlay.Transit) (overlay.Route, error) {
	owner := t.Key >> 62
	route := r.onward(at, overlay.Transit{Key: owner})
	if route.Next.ID == r.hosts[owner].ID() {
		route.Keys = overlay.KeyRange{First: owner << 62, Last: (owner+1)<<62 - 1}
	}
	return route, nil
}

func TestReturnedMessagesArriveOnceTheHandlerRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recovered := make(chan struct{})
		r := newRing(t, 4, ringOptions{adjust: func(_ int, config *overlay.Config) {
			handle := config.Handler
			config.Handler = func(ctx context.Context, m overlay.Message) []byte {
				<-recovered
				return handle(ctx, m)
			}
		}})
		for source := range 3 {
			overlaytest.Offer(t, 100, 10*time.Second, func() error { return r.trySend(source, 3) })
		}
		assert.Positive(t, r.nodes[3].Stats().Returned)
		close(recovered)
		assert.Len(t, r.ledger.RequireExactlyOnce(t, 5*time.Second), 12)
	})
}
