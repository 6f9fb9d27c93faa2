package debruijn_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/debruijn"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

// repairTime is how soon after a crash routing is promised to be correct.
const repairTime = 15 * time.Second

func TestHopsDegreesAndSizeEstimates(t *testing.T) {
	scale.Heavy(t)
	for _, size := range scale.Pick([]int{1, 2, 16}, []int{16, 64, 200, 1000}) {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := newCluster(t, size, nil)
				c.requireRouting(4)

				var hops, degrees []int
				for _, e := range c.ledger.RequireExactlyOnce(t, time.Second) {
					hops = append(hops, e.Hops)
				}
				near := 0
				for _, m := range c.members {
					degrees = append(degrees, len(m.Neighbours()))
					if estimate := m.NetworkSize(); estimate <= 4*size && 4*estimate >= size {
						near++
					}
				}
				t.Logf("%d nodes: hops mean %.1f, p99 %d, max %d; degree mean %.1f, max %d; N within 4× at %d nodes",
					size, mean(hops), stats.Quantile(hops, 0.99), slices.Max(hops), mean(degrees), slices.Max(degrees), near)
				assert.LessOrEqual(t, mean(hops), math.Log2(float64(size)))
				assert.LessOrEqual(t, mean(degrees), 4.5)
				assert.GreaterOrEqual(t, 10*near, 9*size)
				assert.InEpsilon(t, c.members[0].NetworkSize(), c.members[0].Stats().Server.NetworkSize, 0.01, "the server has N")
			})
		})
	}
}

func mean(values []int) (m float64) {
	for _, v := range values {
		m += float64(v) / float64(len(values))
	}
	return m
}

func TestJoiningAndLeavingLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		size := scale.Pick(12, 200)
		c := newCluster(t, size/4, nil)
		wait := c.startJoins(size - size/4)
		overlaytest.Offer(t, 2*float64(size), 3*time.Second, c.trySendAnywhere)
		wait()
		assert.True(t, c.ringIsWhole(), "a node has its place once Join returns")

		var wg sync.WaitGroup
		overlaytest.Offer(t, 10*float64(size), time.Second, c.trySendAnywhere)
		for _, m := range c.remove(size / 5) {
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				assert.NoError(t, m.Leave(ctx))
				assert.NoError(t, m.host.Close())
			})
		}
		overlaytest.Offer(t, 2*float64(size), 3*time.Second, c.trySendAnywhere)
		wg.Wait()
		t.Logf("%d messages, each delivered once", len(c.ledger.RequireExactlyOnce(t, time.Minute)))
		overlaytest.Await(t, repairTime, "the ring is whole", c.ringIsWhole)
		c.requireRouting(2)
	})
}

func TestAFifthCrashAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		size := scale.Pick(20, 200)
		c := newCluster(t, size, nil)

		// Every node keeps requests going through the crash.
		var (
			wg                sync.WaitGroup
			confirmed, failed atomic.Int64
		)
		stop := time.Now().Add(5 * time.Second)
		for source, m := range c.members {
			key := overlay.Key(c.rng.Uint64())
			wg.Go(func() {
				for ; time.Now().Before(stop); time.Sleep(200 * time.Millisecond) {
					key = overlay.KeyOf(fmt.Append(nil, key))
					payload := c.ledger.Enter(source, key)
					_, err := m.Request(t.Context(), key, payload) // no deadline: the overlay has to tell
					switch {
					case err == nil:
						confirmed.Add(1)
						assert.Equal(t, 1, c.ledger.Lookup(payload).Deliveries)
					case errors.Is(err, overlay.ErrClosed): // this node is one that crashed
						return
					default:
						failed.Add(1)
						assert.ErrorIs(t, err, overlay.ErrLost)
					}
				}
			})
		}
		time.Sleep(3 * time.Second)
		c.crash(size / 5)
		took := overlaytest.Await(t, repairTime, "the ring is whole", c.ringIsWhole)

		time.Sleep(repairTime - took)
		c.requireRouting(4)
		wg.Wait()
		c.ledger.RequireAtMostOnce(t)
		assert.Positive(t, failed.Load())
		t.Logf("%d nodes: ring whole after %v; %d requests confirmed, %d reported as maybe lost", size, took, confirmed.Load(), failed.Load())
	})
}

func TestRingRepairsAndGrowsUnderOverload(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, loadSize, nil)
		overload := func(d time.Duration) { overlaytest.Offer(t, 10*nominal(loadSize), d, c.trySendAnywhere) }
		overload(2 * time.Second)
		c.crash(loadSize / 5)
		took := overlaytest.Await(t, repairTime, "the ring is whole", func() bool {
			overload(400 * time.Millisecond)
			return c.ringIsWhole()
		})
		wait := c.startJoins(loadSize / 10)
		overload(2 * time.Second)
		wait()
		assert.True(t, c.ringIsWhole())
		t.Logf("%d nodes: ring whole after %v", loadSize, took)
	})
}

func TestNodesThatWereCutOffReturn(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 12, nil)
		cut := c.members[3:6]
		for _, m := range cut {
			c.net.Cut(m.host)
		}
		overlaytest.Await(t, time.Minute, "they are alone", func() bool {
			return !slices.ContainsFunc(cut, func(m member) bool { return m.NetworkSize() > 1 })
		})
		for _, m := range cut {
			c.net.Heal(m.host)
		}
		t.Logf("whole after %v", overlaytest.Await(t, 2*time.Minute, "the ring is whole", c.ringIsWhole))
		time.Sleep(repairTime)
		c.requireRouting(4)
	})
}

// Each half has company, and so no reason of its own to look for the other.
func TestHalvesMergeAfterALongSplit(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, scale.Pick(4, 16), nil)
		split := func(apart bool) {
			for i, m := range c.members {
				for j, other := range c.members {
					if i%2 != j%2 && apart {
						require.NoError(t, c.gaters[m.host.ID()].BlockPeer(other.host.ID()))
						require.NoError(t, m.host.Network().ClosePeer(other.host.ID()))
					} else {
						require.NoError(t, c.gaters[m.host.ID()].UnblockPeer(other.host.ID()))
					}
				}
			}
		}
		split(true)
		time.Sleep(scale.Pick(11*time.Minute, 30*time.Minute))
		require.Equal(t, c.members[2].host.ID(), c.members[0].Neighbours()[0])
		split(false)
		t.Logf("whole after %v", overlaytest.Await(t, time.Minute, "the ring is whole", c.ringIsWhole))
		time.Sleep(repairTime)
		c.requireRouting(4)
	})
}

func TestNodeRejoinsAtOnceUnderItsOldID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 8, nil)
		old := c.remove(1)[0]
		require.NoError(t, old.Close())
		node, err := debruijn.Join(t.Context(), old.host, *host.InfoFromHost(c.members[0].host), c.config(old.host))
		require.NoError(t, err)
		c.add(member{node, old.host})
		overlaytest.Await(t, repairTime, "the ring is whole", c.ringIsWhole)
		c.requireRouting(4)
	})
}

func TestJoinSaysWhatIsWrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 1, nil)
		hosts := overlaytest.Hosts(c.net, c.rng, 3)
		h, stranger, gone := hosts[0], hosts[1], hosts[2]
		c.net.Cut(gone)
		for want, via := range map[string]peer.AddrInfo{
			"is this host itself": *host.InfoFromHost(h),
			"is not a member":     *host.InfoFromHost(stranger),
			"is unreachable":      *host.InfoFromHost(gone),
		} {
			_, err := debruijn.Join(t.Context(), h, via, c.config(h))
			assert.ErrorContains(t, err, want)
		}
		_, err := debruijn.Create(h, overlay.Config{Protocol: "/test"})
		assert.ErrorContains(t, err, "Config.Handler")
		assert.NotContains(t, fmt.Sprint(h.Mux().Protocols()), "/test", "a failed start leaves no handler")
	})
}
