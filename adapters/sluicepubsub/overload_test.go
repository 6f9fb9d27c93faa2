package sluicepubsub_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// Half the publishers wait for room. The others publish at ten times their
// share, and half of those are plain peers.
func TestPublishersShareASlowReceiver(t *testing.T) {
	scale.Heavy(t)
	const publishers, settle = 64, 10 * time.Second
	length := scale.Pick(20*time.Second, time.Minute)
	for _, capacity := range scale.Pick([]float64{50}, []float64{20, 100, 500}) {
		t.Run(fmt.Sprint(capacity), func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				receiver, nodes := c.sluice(capacity, sluicepubsub.Config{}), make([]*node, publishers)
				for i := range nodes {
					nodes[i] = c.either(i%4 != 0)
				}
				c.subscribe(receiver)
				c.connect(receiver, nodes...)

				var wg sync.WaitGroup
				for i, n := range nodes {
					if i%4 < 2 {
						wg.Go(func() { c.flood(n, 10*capacity/publishers, settle+length, 100) })
					} else {
						wg.Go(func() { c.press(n, settle+length) })
					}
				}
				time.Sleep(settle)
				counts, total := make([]int, publishers), 0
				for i, n := range nodes {
					counts[i] = -receiver.received(n)
				}
				wg.Wait()
				for i, n := range nodes {
					counts[i] += receiver.received(n)
					total += counts[i]
					require.False(t, n.lostLink(receiver), "publisher %d", i)
					if i%4 >= 2 {
						require.Zero(t, n.governed.Stats().ShedOutbound)
					}
				}

				used := float64(total) / length.Seconds() / capacity
				t.Logf("used %.3f, Jain %.4f, from %d to %d each", used, stats.Jain(counts), slices.Min(counts), slices.Max(counts))
				require.InDelta(t, 0.96, used, 0.06)
				require.Greater(t, stats.Jain(counts), 0.98)
			})
		})
	}
}

func TestControlOvertakesMessages(t *testing.T) {
	scale.Heavy(t)
	for kind, withSluice := range kinds {
		t.Run(kind, func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				const capacity = 5
				receiver, sender := c.sluice(capacity, sluicepubsub.Config{}), c.either(withSluice)
				c.subscribe(receiver, sender)
				c.connect(receiver, sender)
				var wg sync.WaitGroup
				defer wg.Wait()
				// Long enough for a paused stream's write to time out.
				wg.Go(func() { c.flood(sender, 10*capacity, time.Minute, 10_000) })

				var longest time.Duration
				for i := range 10 {
					time.Sleep(5*time.Second + time.Duration(i)*17*time.Millisecond)
					name, start := fmt.Sprint("topic ", i), time.Now()
					topic, err := sender.Join(name)
					require.NoError(t, err)
					_, err = topic.Subscribe()
					require.NoError(t, err)
					for len(receiver.ListPeers(name)) == 0 && time.Since(start) < time.Second {
						time.Sleep(5 * time.Millisecond)
					}
					longest = max(longest, time.Since(start))
				}
				t.Logf("subscriptions took at most %v", longest)
				require.Less(t, longest, 2*rtt+time.Second/capacity)
				if withSluice {
					require.Zero(t, sender.host.(sluicehost.Host).Client().Stats().GaveUp)
				}
				require.True(t, receiver.meshes(sender) && sender.meshes(receiver))
				require.False(t, receiver.lostLink(sender) || sender.lostLink(receiver))
			})
		})
	}
}

// A full mesh takes in only peers that the router has dialed.
func TestOutboundQuotaSeesGovernedStreams(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		params := pubsub.DefaultGossipSubParams()
		params.D, params.Dlo, params.Dhi, params.Dout, params.Dscore = 4, 4, 4, 1, 1
		hub := c.sluice(ample, sluicepubsub.Config{}, pubsub.WithGossipSubParams(params))
		c.subscribe(hub)
		for range params.Dhi {
			n := c.either(true)
			c.subscribe(n)
			c.connect(hub, n)
		}
		dialed, dialer := c.either(true), c.either(true)
		c.subscribe(dialed, dialer)
		c.connect(hub, dialer)
		c.connect(dialed, hub)

		require.False(t, hub.meshes(dialer))
		require.True(t, hub.meshes(dialed))
	})
}

// scoring makes a router punish misbehaviour, such as a broken promise, and
// returns the lowest score that it has given.
func scoring() (opts []pubsub.Option, lowest func() float64) {
	var (
		mu    sync.Mutex
		worst float64
	)
	opts = []pubsub.Option{
		pubsub.WithPeerScore(&pubsub.PeerScoreParams{
			AppSpecificScore:       func(peer.ID) float64 { return 0 },
			BehaviourPenaltyWeight: -1, BehaviourPenaltyDecay: 0.99, DecayInterval: time.Second, DecayToZero: 0.01,
		}, &pubsub.PeerScoreThresholds{GossipThreshold: -10, PublishThreshold: -100, GraylistThreshold: -1000}),
		pubsub.WithPeerScoreInspect(func(scores map[peer.ID]float64) {
			mu.Lock()
			defer mu.Unlock()
			for _, score := range scores {
				worst = min(worst, score)
			}
		}, time.Second),
	}
	return opts, func() float64 {
		mu.Lock()
		defer mu.Unlock()
		return worst
	}
}

// The slow router has peers in its mesh and peers that only gossip with it, of
// both kinds, and all of them have messages that it lacks.
func TestThrottlingCostsNoScore(t *testing.T) {
	type network struct {
		capacity          float64
		meshed, gossiping int
	}
	networks := []network{{20, 2, 4}, {20, 0, 4}}
	if scale.Full() {
		networks = append(networks, network{5, 0, 12}, network{10, 6, 20}, network{200, 0, 6}, network{100, 6, 10})
	}
	for _, net := range networks {
		capacity, meshed, gossiping := net.capacity, net.meshed, net.gossiping
		t.Run(fmt.Sprintf("%+v", net), func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				opts, lowest := scoring()
				slow := c.sluice(capacity, sluicepubsub.Config{}, opts...)
				var peers []*node
				for i := range meshed + gossiping {
					if i == meshed {
						opts = append(opts, withoutMesh())
					}
					peers = append(peers, c.either(i%2 == 0, opts...))
					testnet.Connect(t, peers[i].host, slow.host)
				}
				c.subscribe(append(peers, slow)...)
				time.Sleep(meshTime)

				var wg sync.WaitGroup
				for _, n := range peers {
					wg.Go(func() {
						for range 2 { // overload begins and ends twice
							c.flood(n, 3*capacity, 10*time.Second, 1500)
							c.flood(n, 0.2, 20*time.Second, 1500)
						}
					})
				}
				wg.Wait()

				require.Zero(t, lowest())
				require.Positive(t, slow.governed.Stats().ShedGossip)
				var received int
				for i, n := range peers {
					require.Equal(t, i < meshed, slow.meshes(n))
					received += slow.received(n)
				}
				require.Greater(t, float64(received), 2*capacity)
			})
		})
	}
}

func TestGossipDeliversWhileThereIsRoom(t *testing.T) {
	for kind, withSluice := range kinds {
		t.Run(kind, func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				receiver, sender := c.sluice(100, sluicepubsub.Config{}), c.either(withSluice, withoutMesh())
				c.subscribe(receiver, sender)
				c.connect(receiver, sender)
				published := c.flood(sender, 20, 10*time.Second, 100)
				time.Sleep(5 * time.Second)
				require.False(t, receiver.meshes(sender))
				require.Equal(t, published, receiver.received(sender))
				require.Zero(t, receiver.governed.Stats(), "each message was offered three times, but was new only once")
			})
		})
	}
}
