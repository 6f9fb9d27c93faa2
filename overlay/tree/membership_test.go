package tree_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/conngater"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
	"github.com/sluice-p2p/sluice/overlay/tree"
)

// repairTime is how soon after a crash every node is promised a path to the root.
const repairTime = 15 * time.Second

// requireReports has every member send a report, and checks that the root answers.
func (c *cluster) requireReports() {
	var wg sync.WaitGroup
	for source, m := range c.members {
		wg.Go(func() {
			reply, err := m.Request(c.t.Context(), c.ledger.Enter(source, 0))
			if assert.NoError(c.t, err) {
				assert.Equal(c.t, c.members[0].host.ID(), peer.ID(reply))
			}
		})
	}
	wg.Wait()
}

func TestCrowdThroughOneMemberMakesAShallowTree(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 100, nil)
		for range 20 {
			c.join(c.members[0])
		}
		c.settle(time.Minute)
		time.Sleep(2 * time.Second)
		for _, m := range c.members {
			assert.LessOrEqual(t, m.Position().Depth, 3) // a perfect tree has 1 + 4 + 16
			assert.InDelta(t, 21, m.Stats().Server.NetworkSize, 0, "the server has N")
		}
		c.requireReports()
	})
}

func TestAFifthCrashAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		size := scale.Pick(25, 200)
		c := newCluster(t, 400, nil)
		c.growAtRandom(size)
		c.requireReports() // the links are up, so the crash breaks them
		for _, m := range c.remove(size / 5) {
			c.net.Cut(m.host)
			require.NoError(t, m.Close())
		}

		var wg sync.WaitGroup
		errs := make([]error, len(c.members))
		for source, m := range c.members {
			wg.Go(func() {
				payload := c.ledger.Enter(source, 0)
				if _, errs[source] = m.Request(t.Context(), payload); errs[source] == nil {
					assert.Equal(t, 1, c.ledger.Lookup(payload).Deliveries)
				}
			})
		}
		took := overlaytest.Await(t, repairTime, "every node has a path to the root", c.connected)
		time.Sleep(repairTime - took)
		c.requireReports()
		wg.Wait()

		failed := 0
		for _, err := range errs {
			if err != nil {
				failed++
				assert.ErrorIs(t, err, overlay.ErrLost)
			}
		}
		assert.Len(t, c.ledger.Select(func(e *overlaytest.Entry) bool { return e.Deliveries == 0 }), failed)
		assert.Positive(t, failed)
		c.ledger.RequireAtMostOnce(t)
		c.settle(time.Minute)
		t.Logf("%d nodes: connected after %v; %d reports were lost, and their senders told", size, took, failed)
	})
}

func TestLeavingLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		size := scale.Pick(15, 200)
		c := newCluster(t, 100, nil)
		c.growAtRandom(size)
		overlaytest.Offer(t, 3*c.capacity, time.Second, c.trySend)
		var wg sync.WaitGroup
		for _, m := range c.remove(size / 5) {
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
				defer cancel()
				assert.NoError(t, m.Leave(ctx))
				assert.NoError(t, m.host.Close())
			})
		}
		overlaytest.Offer(t, 3*c.capacity, 2*time.Second, c.trySend)
		wg.Wait()
		c.settle(time.Minute)
		c.ledger.RequireExactlyOnce(t, time.Minute)
	})
}

func TestTreeWaitsForItsRootToReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 100, nil)
		c.growAtRandom(10)
		root := c.members[0]
		require.NoError(t, root.Close())

		overlaytest.Offer(t, c.capacity, 20*time.Second, c.trySend)
		assert.False(t, c.connected())
		for _, m := range c.members[1:] {
			assert.ErrorIs(t, m.TrySend(nil), congestion.ErrOverloaded)
		}
		_, err := tree.Join(withTimeout(t, 2*time.Second), root.host, *host.InfoFromHost(c.members[1].host),
			tree.Config{Config: overlaytest.Config(100, nil)})
		require.ErrorContains(t, err, "only through Create")

		c.members[0] = c.start(root.host, nil)
		c.settle(repairTime)
		c.ledger.RequireExactlyOnce(t, time.Minute)
	})
}

// After this long, libp2p's dial backoff is minutes.
func TestRootThatWasLongGoneHasItsChildrenInSeconds(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		gater, err := conngater.NewBasicConnectionGater(nil)
		require.NoError(t, err)
		c := newCluster(t, 100, nil)
		h := overlaytest.Hosts(c.net, c.rng, 1, libp2p.ConnectionGater(gater))[0]
		c.members[0] = c.start(h, nil)
		child := c.join(c.members[0])

		require.NoError(t, gater.BlockPeer(child.host.ID()))
		require.NoError(t, errors.Join(c.members[0].Close(), h.Network().ClosePeer(child.host.ID())))
		c.net.Cut(h)
		require.NoError(t, c.trySend())
		time.Sleep(20 * time.Minute)

		c.net.Heal(h)
		require.NoError(t, gater.UnblockPeer(child.host.ID()))
		c.members[0] = c.start(h, nil)
		t.Logf("connected after %v", overlaytest.Await(t, 5*time.Second, "the child is back", c.connected))
		c.ledger.RequireExactlyOnce(t, 5*time.Second)
	})
}

func withTimeout(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func TestParentRejoinsThroughItsOwnGrandchild(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 100, nil)
		parent := c.join(c.members[0])
		grandchild := c.join(c.join(parent))
		c.settle(time.Minute)
		require.NoError(t, parent.Close())
		c.members[1] = c.start(parent.host, grandchild)
		time.Sleep(repairTime)
		c.settle(repairTime)
		c.requireReports()
	})
}

func TestBadConfigsAreNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 100, nil)
		h := overlaytest.Hosts(c.net, c.rng, 1)[0]
		good := overlaytest.Config(100, c.ledger.Handler(h.ID()))
		for want, config := range map[string]tree.Config{
			"Config.Handler":  {Config: overlaytest.Config(100, nil)},
			"Config.FanOut":   {Config: good, FanOut: 1},
			"Config.Protocol": {Config: overlay.Config{Handler: good.Handler}},
		} {
			_, err := tree.Create(h, config)
			assert.ErrorContains(t, err, want)
		}
	})
}
