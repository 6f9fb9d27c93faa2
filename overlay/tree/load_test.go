package tree_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
	"github.com/sluice-p2p/sluice/overlay/tree"
)

var (
	loadSize, loadCapacity = scale.Pick(24, 200), scale.Pick(100.0, 400.0)
	// Each load runs for warmUp, and is then measured for a window.
	warmUp, window = scale.Pick(5*time.Second, 10*time.Second), scale.Pick(5*time.Second, 15*time.Second)
)

// measure offers a multiple of the root's capacity. It returns the goodput, as
// such a multiple too, and the fairness among the sources.
func (c *cluster) measure(multiple float64) (goodput, fairness float64) {
	overlaytest.Offer(c.t, multiple*c.capacity, warmUp, c.trySend)
	start := time.Now()
	overlaytest.Offer(c.t, multiple*c.capacity, window, c.trySend)
	delivered := c.ledger.DeliveredSince(start)

	shares, depth, queued, delays := make([]int, len(c.members)-1), 0, 0, []time.Duration{}
	for _, e := range delivered {
		shares[e.Source-1]++
		delays = append(delays, e.Delivered.Sub(e.Accepted))
	}
	for _, m := range c.members {
		depth, queued = max(depth, m.Position().Depth), max(queued, m.Stats().Queued)
	}
	goodput, fairness = float64(len(delivered))/window.Seconds(), stats.Jain(shares)
	assert.Less(c.t, stats.Quantile(delays, 0.99), 1500*time.Millisecond)
	c.t.Logf("%d nodes, depth %d, %g× load: goodput %.0f/s of %g, Jain %.3f, delay p50 %v p99 %v, longest queue %d",
		len(c.members), depth, multiple, goodput, c.capacity, fairness,
		stats.Quantile(delays, 0.5).Round(time.Millisecond), stats.Quantile(delays, 0.99).Round(time.Millisecond), queued)
	return goodput / c.capacity, fairness
}

func (c *cluster) parents() (all []string) {
	for _, m := range c.members {
		all = append(all, m.Position().Parent.String())
	}
	return all
}

func TestLopsidedTreeSharesTheRootEqually(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, loadCapacity, nil)
		c.growLopsided(loadSize)
		shape := c.parents()
		light, _ := c.measure(0.5)
		assert.InDelta(t, 0.5, light, 0.02)
		goodput, fairness := c.measure(10)
		assert.GreaterOrEqual(t, goodput, 0.85)
		assert.LessOrEqual(t, goodput, 1.05)
		assert.GreaterOrEqual(t, fairness, 0.95)
		assert.Equal(t, shape, c.parents(), "upkeep survives overload")
		t.Logf("all %d accepted were delivered once", len(c.ledger.RequireExactlyOnce(t, time.Minute)))
	})
}

func TestLopsidedTreeWithoutControlIsUnfair(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, loadCapacity, func(config *tree.Config) { config.Server, config.DropAbove = nil, loadCapacity })
		c.growLopsided(loadSize)
		_, fairness := c.measure(10)
		assert.Less(t, fairness, 0.8)
		time.Sleep(time.Second)
		lost := c.ledger.Select(func(e *overlaytest.Entry) bool { return e.Deliveries == 0 })
		assert.NotEmpty(t, lost)
		t.Logf("%d of %d accepted were dropped", len(lost), len(lost)+len(c.ledger.DeliveredSince(time.Time{})))
	})
}

func TestMergingCarriesMoreThanTheRootsCapacity(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, loadCapacity, func(config *tree.Config) {
			config.Merge = func(a, b []byte) []byte { return slices.Concat(a, b) }
		})
		c.growLopsided(loadSize)
		goodput, _ := c.measure(10)
		assert.Greater(t, goodput, 3.0)
		delivered := c.ledger.RequireExactlyOnce(t, time.Minute)
		assert.Len(t, delivered, int(c.members[0].Stats().Delivered), "counts are merged too")
	})
}

func TestBroadcastReachesEveryNodeOnceDespiteOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 50, nil)
		c.growAtRandom(scale.Pick(12, 200))
		var sent []string
		for i := range 20 {
			overlaytest.Offer(t, 10*c.capacity, 100*time.Millisecond, c.trySend)
			sent = append(sent, fmt.Sprint(i))
			require.NoError(t, c.members[0].Broadcast(t.Context(), []byte(sent[i])))
		}
		c.ledger.RequireExactlyOnce(t, time.Minute)
		time.Sleep(5 * time.Second)
		for _, m := range c.members {
			assert.ElementsMatch(t, sent, m.broadcasts())
		}
		assert.ErrorContains(t, c.members[1].Broadcast(t.Context(), nil), "only the root")
	})
}

func TestStuckLeafHoldsUpNoBroadcastAndCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 100, nil)
		c.growAtRandom(5)
		recovered := make(chan struct{})
		c.adjust = func(config *tree.Config) {
			hear := config.OnBroadcast
			config.OnBroadcast = func(ctx context.Context, payload []byte) {
				select {
				case <-recovered:
					hear(ctx, payload)
				case <-ctx.Done():
				}
			}
		}
		leaf := c.join(c.members[4])

		var sent []string
		for start := time.Now(); len(sent) < 200; time.Sleep(time.Until(start.Add(time.Duration(len(sent)) * 50 * time.Millisecond))) {
			sent = append(sent, fmt.Sprint(len(sent)))
			require.NoError(t, c.members[0].Broadcast(withTimeout(t, 2*time.Second), []byte(sent[len(sent)-1])))
			require.Less(t, time.Since(start), 11*time.Second)
		}
		time.Sleep(time.Second)
		for _, m := range c.members[:5] {
			assert.Equal(t, sent, m.broadcasts())
		}
		close(recovered)
		time.Sleep(time.Second)
		assert.Equal(t, sent, leaf.broadcasts())
	})
}
