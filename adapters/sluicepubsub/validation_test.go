package sluicepubsub_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio/pbio"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/internal/scale"
)

const (
	workers, validationTime = 4, 40 * time.Millisecond
	validated               = workers * float64(time.Second/validationTime) // a second
)

// validating returns a router that has no stated capacity, and the given kind of
// validator: an inline one queues in the router, and the other for workers of its own.
func (c cluster) validating(withSluice, inline bool) *node {
	var n *node
	if withSluice {
		n = c.sluice(unstated, sluicepubsub.Config{}, pubsub.WithValidateWorkers(workers))
	} else {
		n = c.plain(pubsub.WithValidateWorkers(workers))
	}
	pool := make(chan struct{}, workers)
	require.NoError(c.t, n.RegisterTopicValidator(topicName, func(context.Context, peer.ID, *pubsub.Message) bool {
		pool <- struct{}{}
		time.Sleep(validationTime)
		<-pool
		return true
	}, pubsub.WithValidatorInline(inline)))
	c.subscribe(n)
	return n
}

// Two publishers flood, one of them a plain peer, and two keep well within their share.
func TestServerFindsTheCapacityOfValidators(t *testing.T) {
	scale.Heavy(t)
	const settle, modest = 10 * time.Second, validated / 10
	length := scale.Pick(10*time.Second, time.Minute)
	for _, inline := range []bool{true, false} {
		for kind, withSluice := range kinds {
			t.Run(fmt.Sprint(kind, ", inline ", inline), func(t *testing.T) {
				inBubble(t, func(t *testing.T, c cluster) {
					receiver := c.validating(withSluice, inline)
					nodes := []*node{c.either(true), c.plain(), c.either(true), c.plain()}
					c.connect(receiver, nodes...)
					var wg sync.WaitGroup
					for i, rate := range []float64{1.7 * validated, 1.3 * validated, 0.97 * modest, 1.03 * modest} {
						wg.Go(func() { c.flood(nodes[i], rate, settle+length, 100) })
					}
					time.Sleep(settle)
					rates := make([]float64, len(nodes))
					for i, n := range nodes {
						rates[i] = -float64(receiver.received(n))
					}
					wg.Wait()
					var total float64
					for i, n := range nodes {
						rates[i] = (rates[i] + float64(receiver.received(n))) / length.Seconds()
						total += rates[i]
					}

					delivered := (rates[2] + rates[3]) / (2 * modest)
					t.Logf("validators %.3f busy; the modest got %.3f through; rates %.1f", total/validated, delivered, rates)
					if !withSluice {
						require.Less(t, delivered, 0.7, "the control")
						return
					}
					require.Greater(t, total, 0.9*validated)
					require.Greater(t, delivered, 0.95)
					require.Greater(t, slices.Min(rates[:2]), 0.7*slices.Max(rates[:2]))
				})
			})
		}
	}
}

// The router drops the messages of a topic that it does not take, and tells nobody.
func TestValidatorsThatCopeAreNotLimited(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		receiver, sender, stranger := c.validating(true, true), c.either(true), c.Host(rtt)
		c.connect(receiver, sender, &node{host: stranger})
		s, err := stranger.NewStream(t.Context(), receiver.host.ID(), pubsub.GossipSubID_v11)
		require.NoError(t, err)
		defer s.Close()

		var wg sync.WaitGroup
		wg.Go(func() {
			for range 1000 {
				if err := writeMessage(s, "other", c.message(100)); err != nil {
					t.Error(err)
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
		published := c.flood(sender, 0.8*validated, 5*time.Second, 100)
		wg.Wait()
		time.Sleep(2 * validationTime)
		require.Equal(t, published, receiver.received(sender))
		require.Zero(t, receiver.governed.Stats())
		require.EqualValues(t, 1e12, receiver.host.(sluicehost.Host).Server().Stats().Capacity)
	})
}

func writeMessage(s network.Stream, topic string, data []byte) error {
	return pbio.NewDelimitedWriter(s).WriteMsg(&pb.RPC{Publish: []*pb.Message{{Topic: &topic, Data: data}}})
}
