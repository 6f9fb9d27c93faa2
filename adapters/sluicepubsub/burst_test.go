package sluicepubsub_test

import (
	"fmt"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
)

// The burst is several times the bytes of a link's queue, and fits a plain router's.
func TestLargeBurstArrivesWhole(t *testing.T) {
	const messages, maxSize = 14, 50_000
	for _, pair := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		for _, byGossip := range []bool{false, true} {
			t.Run(fmt.Sprintf("Sluice at each end %v, by gossip %v", pair, byGossip), func(t *testing.T) {
				inBubble(t, func(t *testing.T, c cluster) {
					opts, lowest := scoring()
					if byGossip {
						opts = append(opts, withoutMesh())
					}
					var nodes []*node
					for _, withSluice := range pair {
						if withSluice {
							nodes = append(nodes, c.sluice(100, sluicepubsub.Config{MaxMessageSize: maxSize}, opts...))
						} else {
							nodes = append(nodes, c.plain(append(opts, pubsub.WithMaxMessageSize(maxSize))...))
						}
					}
					sender, receiver := nodes[0], nodes[1]
					c.subscribe(sender, receiver)
					c.connect(receiver, sender)
					for range messages {
						require.NoError(t, sender.topic.Publish(t.Context(), c.message(maxSize*9/10)))
					}
					time.Sleep(10 * time.Second)
					require.Equal(t, messages, receiver.received(sender))
					require.Zero(t, lowest())
				})
			})
		}
	}
}
