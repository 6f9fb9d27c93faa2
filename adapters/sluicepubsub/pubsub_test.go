package sluicepubsub_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

func TestMessagesCrossAMixedChain(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		var chain []*node
		for i, withSluice := range []bool{true, true, false, true, false} {
			chain = append(chain, c.either(withSluice))
			if c.subscribe(chain[i]); i > 0 {
				c.connect(chain[i-1], chain[i])
			}
		}
		for _, size := range []int{8, 2000, scale.Pick(100_000, 900_000)} {
			c.flood(chain[0], 5, time.Second, size)
			c.flood(chain[4], 5, time.Second, size)
		}
		time.Sleep(5 * time.Second)

		require.Equal(t, 15, chain[4].received(chain[3]))
		require.Equal(t, 15, chain[0].received(chain[1]))
		for _, n := range []*node{chain[0], chain[1], chain[3]} {
			require.Zero(t, n.governed.Stats())
		}
	})
}

func TestOtherProtocolVersions(t *testing.T) {
	speaking := func(id protocol.ID) pubsub.Option {
		return pubsub.WithGossipSubProtocols([]protocol.ID{id}, func(f pubsub.GossipSubFeature, _ protocol.ID) bool {
			return f == pubsub.GossipSubFeatureMesh
		})
	}
	anyVersion := pubsub.WithProtocolMatchFn(func(protocol.ID) func(protocol.ID) bool {
		return func(id protocol.ID) bool { return strings.HasPrefix(string(id), "/custom/") }
	})
	for name, opts := range map[string][2][]pubsub.Option{
		"older":   {nil, {speaking(pubsub.GossipSubID_v10)}},
		"matched": {{speaking("/custom/1"), anyVersion}, {speaking("/custom/2"), anyVersion}},
	} {
		for kind, withSluice := range kinds {
			t.Run(name+" "+kind, func(t *testing.T) {
				inBubble(t, func(t *testing.T, c cluster) {
					receiver, sender := c.sluice(20, sluicepubsub.Config{}, opts[0]...), c.either(withSluice, opts[1]...)
					c.subscribe(receiver, sender)
					c.connect(receiver, sender)
					c.flood(sender, 100, 5*time.Second, 100)
					require.InDelta(t, 100, receiver.received(sender), 15)
				})
			})
		}
	}
}

func TestPeerRestartsWithAndWithoutSluice(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		steady, first := c.either(true), c.Host(rtt)
		identity := libp2p.Identity(first.Peerstore().PrivKey(first.ID()))
		c.subscribe(steady)
		for i, withSluice := range []bool{true, false, true} {
			var n *node
			if h := c.Host(rtt, identity); withSluice {
				n = c.sluiceOn(c.wrap(h, ample), sluicepubsub.Config{})
			} else {
				n = c.plainOn(h)
			}
			c.subscribe(n)
			c.connect(steady, n)
			c.flood(steady, 10, time.Second, 100)
			c.flood(n, 10, time.Second, 100)
			require.GreaterOrEqual(t, n.received(steady), 10) // gossip may add older ones
			require.Equal(t, 10*(i+1), steady.received(n))

			n.stop()
			require.NoError(t, n.host.Close())
			time.Sleep(time.Second)
		}
	})
}

func TestMalformedRPCFromAPlainPeerEndsItsStream(t *testing.T) {
	for name, data := range map[string][]byte{
		"oversized":    binary.AppendUvarint(nil, 1<<40),
		"not protobuf": {3, 0xff, 0xff, 0xff},
		"truncated":    {100, 1, 2, 3},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				receiver, h := c.either(true), c.Host(rtt)
				testnet.Connect(t, receiver.host, h)
				s, err := h.NewStream(t.Context(), receiver.host.ID(), pubsub.GossipSubID_v11)
				require.NoError(t, err)
				_, err = s.Write(data)
				require.NoError(t, errors.Join(err, s.CloseWrite(), s.SetReadDeadline(time.Now().Add(time.Second))))
				_, err = s.Read(make([]byte, 1))
				require.ErrorIs(t, err, network.ErrReset)
			})
		})
	}
}

func TestWhatIsShedIsAccountedFor(t *testing.T) {
	for kind, withSluice := range kinds {
		t.Run(kind, func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				var (
					mu   sync.Mutex
					shed = make(map[string]sluicepubsub.Shed)
				)
				config := sluicepubsub.Config{MaxDelay: 2 * time.Second, OnShed: func(s sluicepubsub.Shed) {
					mu.Lock()
					defer mu.Unlock()
					shed[string(s.Data)] = sluicepubsub.Shed{Peer: s.Peer, Inbound: s.Inbound, Topic: s.Topic}
				}}
				receiver, sender := c.sluice(20, config), c.plain()
				shedder, want := receiver, sluicepubsub.Shed{Peer: sender.host.ID(), Inbound: true, Topic: topicName}
				if withSluice {
					sender = c.sluice(ample, config)
					shedder, want = sender, sluicepubsub.Shed{Peer: receiver.host.ID(), Topic: topicName}
				}
				c.subscribe(receiver)
				c.connect(receiver, sender)

				published := c.flood(sender, 200, 5*time.Second, 100)
				require.InDelta(t, 200*config.MaxDelay.Seconds(), shedder.governed.Stats().Queued, 20)
				time.Sleep(config.MaxDelay + time.Second)

				stats := shedder.governed.Stats()
				mu.Lock()
				defer mu.Unlock()
				require.Zero(t, stats.Queued)
				require.Equal(t, published, receiver.received(sender)+len(shed))
				require.EqualValues(t, len(shed), map[bool]uint64{true: stats.ShedInbound, false: stats.ShedOutbound}[want.Inbound])
				for _, s := range shed {
					require.Equal(t, want, s)
				}
			})
		})
	}
}

func TestWaitingPublishersLoseNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		const capacity, length = 50, 10 * time.Second
		slow, fast, plain := c.sluice(capacity, sluicepubsub.Config{}), c.either(true), c.plain()
		sender := c.sluice(ample, sluicepubsub.Config{MaxDelay: time.Millisecond})
		c.subscribe(slow, fast, plain)
		c.connect(sender, slow, fast, plain)

		var (
			published atomic.Int64
			wg        sync.WaitGroup
		)
		for range 100 {
			wg.Go(func() { published.Add(int64(c.press(sender, length))) })
		}
		wg.Wait()
		time.Sleep(5 * time.Second)

		require.InEpsilon(t, capacity*length.Seconds(), published.Load(), 0.15)
		for _, n := range []*node{slow, fast, plain} {
			require.EqualValues(t, published.Load(), n.received(sender))
		}
		require.Zero(t, sender.governed.Stats().ShedOutbound)
	})
}

func TestPublisherIsNotStarvedByWhatItRelays(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		var ownShed atomic.Int64
		source, slow := c.plain(), c.sluice(20, sluicepubsub.Config{})
		relay := c.sluice(ample, sluicepubsub.Config{MaxDelay: time.Second, OnShed: func(s sluicepubsub.Shed) {
			if len(s.Data) == 100 {
				ownShed.Add(1)
			}
		}})
		c.subscribe(source, relay, slow)
		c.connect(relay, source, slow)

		var wg sync.WaitGroup
		wg.Go(func() { c.flood(source, 200, 10*time.Second, 50) })
		time.Sleep(2 * time.Second)
		require.Greater(t, c.press(relay, 8*time.Second), 80)
		wg.Wait()
		require.Positive(t, relay.governed.Stats().ShedOutbound)
		require.Zero(t, ownShed.Load())
	})
}

func TestWaitEnds(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		slow, sender := c.sluice(0.1, sluicepubsub.Config{}), c.either(true)
		c.subscribe(slow)
		c.connect(slow, sender)
		published := c.press(sender, time.Second)
		publish := func(topic *pubsub.Topic) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			return sender.governed.WaitAndPublish(ctx, topic, c.message(100))
		}
		require.ErrorIs(t, publish(sender.topic), context.DeadlineExceeded)

		other, err := sender.Join("other")
		require.NoError(t, err)
		require.NoError(t, publish(other), "a topic that the slow peer does not take")

		time.AfterFunc(rtt, func() { _ = slow.host.Close() })
		require.NoError(t, publish(sender.topic), "the slow peer has left")
		time.Sleep(time.Second)
		stats := sender.governed.Stats()
		require.Zero(t, stats.Queued)
		require.GreaterOrEqual(t, int(stats.ShedOutbound), published-slow.received(sender)-1) // one was in flight

		sender.stop()
		require.ErrorIs(t, publish(sender.topic), congestion.ErrClosed)
		require.ErrorContains(t, publish(nil), "topic is nil")
	})
}

func TestOversizedMessageIsCountedAndSparesTheLink(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		config := sluicepubsub.Config{MaxMessageSize: 1000}
		receiver, sender := c.sluice(ample, config), c.sluice(ample, config)
		c.subscribe(receiver)
		c.connect(receiver, sender)
		for _, size := range []int{2000, 900} {
			require.NoError(t, sender.topic.Publish(t.Context(), c.message(size)))
		}
		time.Sleep(time.Second)
		require.Equal(t, 1, receiver.received(sender))
		require.EqualValues(t, 1, sender.governed.Stats().ShedOutbound)
		require.False(t, sender.lostLink(receiver))
	})
}

func TestBadInputNamesTheCause(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		h := c.wrap(c.Host(rtt), ample)
		for cause, config := range map[string]sluicepubsub.Config{"MaxDelay": {MaxDelay: -1}, "MaxMessageSize": {MaxMessageSize: -1}} {
			_, err := sluicepubsub.New(t.Context(), h, config)
			require.ErrorContains(t, err, cause)
		}
		_, err := sluicepubsub.New(t.Context(), nil, sluicepubsub.Config{})
		require.ErrorContains(t, err, "not one from sluicehost.Wrap")

		h.SetStreamHandler(pubsub.FloodSubID, nil)
		before := h.Mux().Protocols()
		_, err = sluicepubsub.New(t.Context(), h, sluicepubsub.Config{})
		require.ErrorContains(t, err, fmt.Sprint(pubsub.FloodSubID, " has a handler already"))
		require.ElementsMatch(t, before, h.Mux().Protocols())
	})
}
