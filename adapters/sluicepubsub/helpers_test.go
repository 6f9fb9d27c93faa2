package sluicepubsub_test

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const (
	topicName = "news"

	rtt = 20 * time.Millisecond
	// ample is a capacity that no test reaches.
	ample = 100_000
	// unstated leaves a server to find its capacity.
	unstated = 0
	// meshTime is enough for routers to meet and graft.
	meshTime = 3 * time.Second
)

type cluster struct {
	*testnet.Net
	t      *testing.T
	serial *atomic.Uint64
}

// node is a router that has joined the topic, with or without Sluice.
type node struct {
	*pubsub.PubSub
	host     host.Host
	topic    *pubsub.Topic
	governed *sluicepubsub.PubSub // nil without
	stop     context.CancelFunc
	events   *events
}

func inBubble(t *testing.T, test func(t *testing.T, c cluster)) {
	synctest.Test(t, func(t *testing.T) { test(t, cluster{testnet.New(t, 1), t, new(atomic.Uint64)}) })
}

func (c cluster) wrap(h host.Host, capacity float64) sluicehost.Host {
	var config sluicehost.Config
	if capacity != unstated {
		config.ServerOptions = append(config.ServerOptions, congestion.WithCapacity(capacity))
	}
	wrapped, err := sluicehost.Wrap(h, config)
	require.NoError(c.t, err)
	c.t.Cleanup(func() {
		_ = wrapped.Close()
		time.Sleep(time.Minute) // some of the router's goroutines sleep without watching its context
	})
	return wrapped
}

func (c cluster) sluice(capacity float64, config sluicepubsub.Config, opts ...pubsub.Option) *node {
	return c.sluiceOn(c.wrap(c.Host(rtt), capacity), config, opts...)
}

func (c cluster) sluiceOn(h sluicehost.Host, config sluicepubsub.Config, opts ...pubsub.Option) *node {
	n, ctx, opts := c.prepare(h, opts)
	var err error
	n.governed, err = sluicepubsub.New(ctx, h, config, opts...)
	require.NoError(c.t, err)
	return c.joined(n, n.governed.PubSub)
}

func (c cluster) plain(opts ...pubsub.Option) *node { return c.plainOn(c.Host(rtt), opts...) }

func (c cluster) plainOn(h host.Host, opts ...pubsub.Option) *node {
	n, ctx, opts := c.prepare(h, opts)
	ps, err := pubsub.NewGossipSub(ctx, n.host, opts...)
	require.NoError(c.t, err)
	return c.joined(n, ps)
}

// either returns a node of ample capacity.
func (c cluster) either(withSluice bool, opts ...pubsub.Option) *node {
	if withSluice {
		return c.sluice(ample, sluicepubsub.Config{}, opts...)
	}
	return c.plain(opts...)
}

// prepare leaves out signatures, which would take most of the tests' time.
func (c cluster) prepare(h host.Host, opts []pubsub.Option) (*node, context.Context, []pubsub.Option) {
	ctx, stop := context.WithCancel(c.t.Context())
	n := &node{host: h, stop: stop, events: &events{counts: make(map[event]int)}}
	return n, ctx, append([]pubsub.Option{
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string { return string(m.GetData()[:8]) }),
		pubsub.WithEventTracer(n.events),
	}, opts...)
}

func (c cluster) joined(n *node, ps *pubsub.PubSub) *node {
	var err error
	n.PubSub = ps
	n.topic, err = ps.Join(topicName)
	require.NoError(c.t, err)
	return n
}

// connect has the nodes dial the hub, and waits for the meshes to form.
func (c cluster) connect(hub *node, nodes ...*node) {
	var dialers []host.Host
	for _, n := range nodes {
		dialers = append(dialers, n.host)
	}
	testnet.Connect(c.t, hub.host, dialers...)
	time.Sleep(meshTime)
}

// subscribe has the nodes take the topic's messages. Their events count them.
func (c cluster) subscribe(nodes ...*node) {
	for _, n := range nodes {
		_, err := n.topic.Relay()
		require.NoError(c.t, err)
	}
}

// message returns a new message of the given size.
func (c cluster) message(size int) []byte {
	data := make([]byte, size)
	binary.BigEndian.PutUint64(data, c.serial.Add(1))
	return data
}

// flood has n publish at a steady rate, without waiting, and returns how often it did.
func (c cluster) flood(n *node, perSecond float64, length time.Duration, size int) (published int) {
	for until := time.Now().Add(length); time.Now().Before(until); published++ {
		if err := n.topic.Publish(c.t.Context(), c.message(size)); err != nil {
			c.t.Error(err)
		}
		time.Sleep(time.Duration(float64(time.Second) / perSecond))
	}
	return published
}

// press has n publish as fast as there is room, and returns how often it did.
func (c cluster) press(n *node, length time.Duration) (published int) {
	ctx, cancel := context.WithTimeout(c.t.Context(), length)
	defer cancel()
	for published < 1e5 && n.governed.WaitAndPublish(ctx, n.topic, c.message(100)) == nil {
		published++
	}
	return published
}

type event struct {
	kind pb.TraceEvent_Type
	peer peer.ID
}

// events counts what a router has done, by peer.
type events struct {
	mu     sync.Mutex
	counts map[event]int
}

func (e *events) Trace(t *pb.TraceEvent) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, id := range [][]byte{
		t.GetDeliverMessage().GetReceivedFrom(), t.GetGraft().GetPeerID(), t.GetPrune().GetPeerID(),
		t.GetOnClosedOutboundStream().GetPeerID(),
	} {
		if id != nil {
			e.counts[event{t.GetType(), peer.ID(id)}]++
		}
	}
}

func (n *node) count(kind pb.TraceEvent_Type, of *node) int {
	n.events.mu.Lock()
	defer n.events.mu.Unlock()
	return n.events.counts[event{kind, of.host.ID()}]
}

func (n *node) received(from *node) int { return n.count(pb.TraceEvent_DELIVER_MESSAGE, from) }

func (n *node) meshes(with *node) bool {
	return n.count(pb.TraceEvent_GRAFT, with) > n.count(pb.TraceEvent_PRUNE, with)
}

func (n *node) lostLink(to *node) bool {
	return n.count(pb.TraceEvent_ON_CLOSED_OUTBOUND_STREAM, to) > 0
}

// withoutMesh makes a router that only gossips.
func withoutMesh() pubsub.Option {
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dout, params.Dscore = 0, 0, 0, 0, 0
	return pubsub.WithGossipSubParams(params)
}

var kinds = map[string]bool{"sluice": true, "plain": false}
