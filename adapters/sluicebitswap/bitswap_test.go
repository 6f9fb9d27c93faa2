package sluicebitswap_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// leastDefaults returns libp2p's default resource limits, as on the smallest machine.
func leastDefaults(t *testing.T) libp2p.Option {
	scaling := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&scaling)
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(scaling.Scale(0, 0)), rcmgr.WithMetricsDisabled())
	require.NoError(t, err)
	return libp2p.ResourceManager(manager)
}

func TestOwnDownloadsAreNeitherSlowedNorLost(t *testing.T) {
	scale.Heavy(t)
	tight := limits{congestion.WithCapacity(2), congestion.WithBandwidth(1000)}
	for _, size := range []struct{ count, bytes int }{{60, 20_000}, {12, 1 << 20}} {
		download := func(serverLimits, clientLimits limits) (took time.Duration) {
			inBubble(t, func(t *testing.T, net *testnet.Net) {
				server := newNode(t, net.Host(leg, leastDefaults(t)), serverLimits)
				client := newNode(t, net.Host(leg, leastDefaults(t)), clientLimits)
				keys := server.publish(t, size.count, size.bytes)
				testnet.Connect(t, server.host, client.host)
				time.Sleep(time.Second)
				var got int
				got, took = client.fetch(t, keys, 20*time.Second)
				require.Equal(t, size.count, got)
			})
			return took
		}
		control := download(nil, nil)
		for _, serverLimits := range []limits{nil, adapted} {
			took := download(serverLimits, tight)
			t.Logf("%+v: %v, and %v on plain hosts", size, took, control)
			require.Less(t, took, control*5/4)
		}
	}
}

func TestReceiverWithTightLimitsDoesNotStallTheServer(t *testing.T) {
	scale.Heavy(t)
	inBubble(t, func(t *testing.T, net *testnet.Net) {
		server, other := newNode(t, net.Host(leg), adapted), newNode(t, net.Host(leg), nil)
		tight := newNode(t, net.Host(leg), limits{congestion.WithCapacity(0.5)})
		keys := server.publish(t, 300, 17_000)
		testnet.Connect(t, server.host, other.host, tight.host)
		time.Sleep(time.Second)
		_, alone := other.fetch(t, keys[:150], time.Minute)

		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() { tight.fetch(t, keys, time.Minute) })
		time.Sleep(4 * leg)
		got, beside := other.fetch(t, keys[150:], time.Minute)
		require.Equal(t, 150, got)
		require.Less(t, beside, 2*alone)
	})
}

func TestServedBlocksShareTheBandwidth(t *testing.T) {
	scale.Heavy(t)
	for _, tc := range []struct {
		limit float64
		size  int
		span  time.Duration
	}{
		{400_000, 16 << 10, 10 * time.Second},
		{20_000, 64 << 10, 5 * time.Minute}, // too slow for Bitswap's write deadline
	} {
		inBubble(t, func(t *testing.T, net *testnet.Net) {
			server := newNode(t, net.Host(leg), limits{congestion.WithBandwidth(tc.limit)})
			keys := server.publish(t, 150, tc.size)
			clients := []*node{newNode(t, net.Host(leg), nil), newNode(t, net.Host(6*leg), nil), newNode(t, net.Host(leg), adapted)}
			var wg sync.WaitGroup
			for _, c := range clients {
				testnet.Connect(t, server.host, c.host)
			}
			for _, c := range clients {
				wg.Go(func() { c.fetch(t, keys, tc.span) })
			}
			wg.Wait()
			var rates []float64
			var total float64
			for _, c := range clients {
				rates = append(rates, float64(c.received.Load())/tc.span.Seconds())
				total += rates[len(rates)-1]
			}
			t.Logf("%+v: used %.1f%%, Jain %.4f of %.0f", tc, 100*total/tc.limit, stats.Jain(rates), rates)
			require.InEpsilon(t, tc.limit, total, 0.1)
			require.Greater(t, stats.Jain(rates), 0.99)
			require.InEpsilon(t, tc.limit*tc.span.Seconds(), server.stats().BytesSent, 0.05)
		})
	}
}

func TestGreedyPeerDoesNotSlowAModestOne(t *testing.T) {
	scale.Heavy(t)
	const capacity, span = 60, 12 * time.Second
	for name, clientLimits := range map[string]limits{"plain": nil, "adapted": adapted} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, net *testnet.Net) {
				server := newNode(t, net.Host(leg), limits{congestion.WithCapacity(capacity)})
				greedy, modest := newNode(t, net.Host(leg), clientLimits), newNode(t, net.Host(leg), clientLimits)
				keys := server.publish(t, 1500, 2000)
				testnet.Connect(t, server.host, greedy.host, modest.host)
				time.Sleep(time.Second)
				_, alone := modest.fetch(t, keys[:1], span)

				var wg sync.WaitGroup
				end, taken := time.Now().Add(span), 0
				wg.Go(func() {
					for batch := range slices.Chunk(keys, 100) {
						got, _ := greedy.fetch(t, batch, time.Until(end))
						taken += got
					}
				})
				var took []time.Duration
				for i := 1; time.Now().Before(end); i++ {
					_, d := modest.fetch(t, keys[i:i+1], span)
					took = append(took, d)
					time.Sleep(500 * time.Millisecond)
				}
				wg.Wait()
				t.Logf("modest p90 %v, and %v alone; greedy got %d", stats.Quantile(took, 0.9), alone, taken)
				require.Less(t, stats.Quantile(took, 0.9), alone+60*time.Millisecond)
				require.InDelta(t, 0.75, float64(taken)/capacity/span.Seconds(), 0.4)
			})
		})
	}
}
