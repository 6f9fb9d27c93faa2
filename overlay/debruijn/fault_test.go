package debruijn_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

func TestBadHandlerCostsOnlyItsOwnKeys(t *testing.T) {
	scale.Heavy(t)
	for _, delay := range scale.Pick([]time.Duration{time.Hour}, []time.Duration{time.Hour, 500 * time.Millisecond}) {
		synctest.Test(t, func(t *testing.T) {
			var bad atomic.Pointer[peer.ID]
			var c *cluster
			size := scale.Pick(10, 64)
			c = newCluster(t, size, func(config *overlay.Config) {
				handle := config.Handler
				config.Handler = func(ctx context.Context, m overlay.Message) []byte {
					if id := bad.Load(); id != nil && c.owner(m.Key) == *id {
						select {
						case <-time.After(delay):
						case <-ctx.Done():
						}
					}
					return handle(ctx, m)
				}
			})
			id := c.owner(overlay.Key(c.rng.Uint64()))
			bad.Store(&id)

			var offered float64
			try := func() error {
				key := overlay.Key(c.rng.Uint64())
				if c.owner(key) != id {
					offered++
				}
				return c.trySendFrom(c.rng.IntN(size), key)
			}
			overlaytest.Offer(t, 4*float64(size), scale.Pick(5*time.Second, time.Minute), try)
			offered = 0
			start := time.Now()
			overlaytest.Offer(t, 4*float64(size), window, try)
			time.Sleep(time.Second)
			healthy := c.ledger.Select(func(e *overlaytest.Entry) bool {
				return !e.Accepted.Before(start) && e.Deliveries == 1 && e.Receiver != id
			})
			t.Logf("%d nodes, one handler takes %v: %.1f%% of the messages to the others arrive", size, delay, 100*float64(len(healthy))/offered)
			assert.Greater(t, float64(len(healthy)), 0.97*offered)
			_, lost := c.totals()
			assert.Zero(t, lost)
		})
	}
}

func TestAThirdLeaveUnnoticed(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		size := scale.Pick(15, 200)
		c := newCluster(t, size, nil)
		var (
			wg          sync.WaitGroup
			count, slow atomic.Int64
		)
		for _, m := range c.remove(size / 3) {
			wg.Go(func() {
				time.Sleep(time.Second)
				assert.NoError(t, m.Leave(t.Context()))
				assert.NoError(t, m.host.Close())
			})
		}
		overlaytest.Offer(t, 2*float64(size), scale.Pick(6*time.Second, 15*time.Second), func() error {
			source, key := c.rng.IntN(len(c.members)), overlay.Key(c.rng.Uint64())
			wg.Go(func() {
				start := time.Now()
				_, err := c.members[source].Request(t.Context(), key, c.ledger.Enter(source, key))
				assert.NoError(t, err)
				if count.Add(1); time.Since(start) > time.Second {
					slow.Add(1)
				}
			})
			return nil
		})
		wg.Wait()
		t.Logf("%d nodes: %d of %d requests took over a second", size, slow.Load(), count.Load())
		assert.LessOrEqual(t, slow.Load(), count.Load()/50)
	})
}
