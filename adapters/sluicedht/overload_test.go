package sluicedht_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p-kad-dht/crawler"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// evictions counts the peers that the nodes drop from their routing tables.
func evictions(nodes ...node) *atomic.Int64 {
	count := new(atomic.Int64)
	for _, n := range nodes {
		table := n.RoutingTable()
		removed := table.PeerRemoved
		table.PeerRemoved = func(p peer.ID) {
			count.Add(1)
			removed(p)
		}
	}
	return count
}

type overload struct {
	capacity float64
	// sluice and plain count the clients whose lookups come at random, at ten
	// times their share. The patient ones are plain too, and have ten lookups
	// under way at all times, without a timeout.
	sluice, plain, patient int
	timeout                time.Duration // of a lookup
	settle, length         time.Duration
}

// Useful work is a lookup that gets its answer in time.
func TestTenfoldOverload(t *testing.T) {
	scale.Heavy(t)
	const s = time.Second
	quick := []overload{
		{capacity: 20, sluice: 9, patient: 3, timeout: 5 * s, settle: 10 * s, length: 15 * s},
		{capacity: 40, sluice: 7, plain: 1, timeout: s, settle: 5 * s, length: 10 * s},
	}
	full := []overload{
		{capacity: 200, sluice: 64, timeout: 10 * s, settle: 15 * s, length: 30 * s},
		{capacity: 200, sluice: 48, patient: 16, timeout: 10 * s, settle: 15 * s, length: 30 * s},
		{capacity: 200, sluice: 48, plain: 16, timeout: 10 * s, settle: 15 * s, length: 30 * s},
		{capacity: 200, sluice: 16, timeout: s, settle: 5 * s, length: 30 * s},
		{capacity: 10, sluice: 150, timeout: 30 * s, settle: 60 * s, length: 120 * s},
	}
	for _, o := range scale.Pick(quick, full) {
		t.Run(fmt.Sprintf("%+v", o), func(t *testing.T) { inBubble(t, o.run) })
	}
}

func (o overload) run(t *testing.T, c cluster) {
	server, hurried := c.sluice(o.capacity), o.sluice+o.plain
	clients := make([]node, hurried+o.patient)
	for i := range clients {
		if i < o.sluice {
			clients[i] = c.sluice(ample, asClient)
		} else {
			clients[i] = c.plain(asClient)
		}
	}
	evicted, plainEvicted := evictions(clients[:o.sluice]...), evictions(clients[o.sluice:]...)
	c.join(server, clients...)

	from := time.Now().Add(o.settle)
	until := from.Add(o.length)
	answered := make([]int64, len(clients))
	lookup := func(client int, timeout time.Duration) {
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		defer cancel()
		found, err := clients[client].GetClosestPeers(ctx, "key")
		if now := time.Now(); err == nil && len(found) > 0 && now.After(from) && now.Before(until) {
			atomic.AddInt64(&answered[client], 1)
		}
	}
	var lookups sync.WaitGroup
	for i := range 10 * o.patient {
		lookups.Go(func() {
			for ; time.Now().Before(until); time.Sleep(rtt) {
				lookup(hurried+i%o.patient, time.Until(until))
			}
		})
	}
	var waiting, settled, held int
	share := o.capacity / float64(len(clients))
	for rng := rand.New(rand.NewPCG(1, 2)); time.Now().Before(until); {
		client := rng.IntN(hurried)
		lookups.Go(func() { lookup(client, o.timeout) })
		time.Sleep(time.Duration(rng.ExpFloat64() / (10 * share * float64(hurried)) * float64(time.Second)))
		now := server.governed.Server().Stats()
		waiting, held = max(waiting, now.Waiting), max(held, now.Held)
		if time.Now().After(from) {
			settled = max(settled, now.Waiting)
		}
	}
	lookups.Wait()

	useful := func(counts ...int64) (part float64) {
		for _, n := range counts {
			part += float64(n) / o.length.Seconds() / share / float64(len(counts))
		}
		return part
	}
	t.Logf("useful %.3f of the capacity, %.3f of the Sluice clients' part; Jain %.3f; at most %d waiting, %d once settled, %d held; evictions: %d Sluice, %d plain",
		useful(answered...), useful(answered[:o.sluice]...), stats.Jain(answered), waiting, settled, held, evicted.Load(), plainEvicted.Load())
	// A plain client in a hurry wastes its own share: its DHT sends each request
	// when that has all but timed out in its queue.
	served := slices.Delete(answered, o.sluice, hurried)
	require.Greater(t, useful(served...), 0.9)
	require.Greater(t, stats.Jain(served), 0.95)
	// A crowd that arrives waits in the room, one request each, until feedback sends it home.
	require.LessOrEqual(t, waiting, o.sluice)
	require.LessOrEqual(t, float64(settled), max(o.capacity/5, 5))
	// Each abandoned request leaves a stream, until the server notices.
	require.LessOrEqual(t, float64(held), float64(o.patient+o.plain)+10*share*float64(o.plain))
	require.Zero(t, evicted.Load())
}

// The refresh gives its liveness check ten seconds, and the server resets a
// stream that has been idle for a minute.
func TestLongTurnsEvictNobody(t *testing.T) {
	for _, turn := range []time.Duration{15 * time.Second, 50 * time.Second} {
		t.Run(turn.String(), func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				server := c.sluice(ample)
				clients := make([]node, 3)
				for i := range clients { // every refresh checks every peer
					clients[i] = c.sluice(ample, asClient, dht.RoutingTableRefreshPeriod(time.Millisecond))
				}
				evicted := evictions(clients...)
				c.join(server, clients...)
				require.NoError(t, server.governed.Server().SetCapacity(float64(len(clients))/turn.Seconds()))

				var wg sync.WaitGroup
				for _, client := range clients {
					for range 20 {
						wg.Go(func() {
							if err := client.ask(t.Context(), server.PeerID()); err != nil {
								t.Error(err)
							}
						})
					}
					wg.Go(func() {
						for range 3 {
							time.Sleep(2 * turn)
							client.refresh()
						}
					})
				}
				start := time.Now()
				wg.Wait()
				require.Greater(t, time.Since(start), 10*turn, "the clients were throttled")
				require.Zero(t, evicted.Load())
			})
		})
	}
}

func TestThrottledLookupKeepsItsDeadline(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, client := c.sluice(0.1), c.sluice(ample, asClient)
		c.join(server, client)
		var late int
		for i := range 20 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			start := time.Now()
			if _, err := client.GetClosestPeers(ctx, fmt.Sprint(i)); err != nil {
				require.ErrorIs(t, err, context.DeadlineExceeded)
				late++
			}
			cancel()
			require.LessOrEqual(t, time.Since(start), time.Second)
		}
		require.Positive(t, late)
		require.True(t, client.knows(server))
	})
}

// The crawler gives a server 15 seconds for 16 requests, and has a sender of its own.
func TestCrawlerKeepsAThrottledServer(t *testing.T) {
	for _, withSluice := range []bool{false, true} {
		inBubble(t, func(t *testing.T, c cluster) {
			server, client := c.sluice(ample), c.either(withSluice, asClient)
			c.join(server, client, c.plain())
			time.Sleep(time.Second)
			require.NoError(t, server.governed.Server().SetCapacity(0.2))

			crawl, err := crawler.NewDefaultCrawler(client.Host(), crawler.WithProtocols([]protocol.ID{kad}), crawler.WithParallelism(1))
			require.NoError(t, err)
			var found []peer.ID
			crawl.Run(t.Context(), []*peer.AddrInfo{{ID: server.PeerID()}}, func(p peer.ID, _ []*peer.AddrInfo) { found = append(found, p) }, nil)
			require.Contains(t, found, server.PeerID(), "crawler with Sluice: %v", withSluice)
		})
	}
}

func TestThrottledLivenessCheckKeepsItsDeadline(t *testing.T) {
	for _, crashed := range []bool{false, true} {
		inBubble(t, func(t *testing.T, c cluster) {
			server, client := c.sluice(0.02), c.sluice(ample, asClient, dht.RoutingTableRefreshPeriod(time.Millisecond))
			c.join(server, client)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			require.ErrorIs(t, client.ask(ctx, server.PeerID()), context.DeadlineExceeded)
			if crashed {
				c.Cut(server.Host())
			}
			client.ForceRefresh()
			time.Sleep(11 * time.Second)
			require.Equal(t, !crashed, client.knows(server))

			start := time.Now()
			require.NoError(t, client.Close())
			require.Zero(t, time.Since(start))
		})
	}
}
