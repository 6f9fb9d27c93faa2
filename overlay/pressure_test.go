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
		assert.InDelta(t, 58, time.Since(start).Seconds(), 1, "the handler's first minute ends")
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

func TestRequestsBeyondALinksLimitAreTurnedAway(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{capacity: 10_000})
		impersonate(r, 1, creditAll)
		errs := make(chan error, 1025)
		for range cap(errs) {
			go func() { errs <- r.request(1) }()
		}
		require.ErrorIs(t, <-errs, congestion.ErrOverloaded)
		require.NoError(t, r.nodes[0].Close())
		for range cap(errs) - 1 {
			require.ErrorIs(t, <-errs, overlay.ErrLost)
		}
	})
}
