package sluicedht_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicedht"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const (
	kad protocol.ID = "/test/kad/1.0.0"

	rtt = 20 * time.Millisecond
	// ample is a capacity that no test reaches.
	ample = 10_000
)

// node is a DHT, with or without Sluice.
type node struct {
	*dht.IpfsDHT
	governed sluicehost.Host // nil without
}

type cluster struct {
	*testnet.Net
	t *testing.T
}

func inBubble(t *testing.T, test func(t *testing.T, c cluster)) {
	synctest.Test(t, func(t *testing.T) { test(t, cluster{testnet.New(t, 1), t}) })
}

func (c cluster) wrap(h host.Host, capacity float64) sluicehost.Host {
	wrapped, err := sluicehost.Wrap(h, sluicehost.Config{ServerOptions: []congestion.ServerOption{congestion.WithCapacity(capacity)}})
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = wrapped.Close() })
	return wrapped
}

func (c cluster) sluice(capacity float64, opts ...dht.Option) node {
	h := c.wrap(c.Host(rtt), capacity)
	d, err := sluicedht.New(h, withDefaults(opts)...)
	return c.node(d, h, err)
}

func (c cluster) plain(opts ...dht.Option) node {
	d, err := dht.New(c.Host(rtt), withDefaults(opts)...)
	return c.node(d, nil, err)
}

func (c cluster) node(d *dht.IpfsDHT, h sluicehost.Host, err error) node {
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = d.Close() })
	return node{d, h}
}

// join connects the nodes to the server, and waits until they have it in their
// routing tables.
func (c cluster) join(server node, nodes ...node) {
	for _, n := range nodes {
		testnet.Connect(c.t, server.Host(), n.Host())
		for range 600 {
			if !n.knows(server) {
				time.Sleep(5 * rtt)
			}
		}
		require.True(c.t, n.knows(server))
	}
}

func withDefaults(opts []dht.Option) []dht.Option {
	return append([]dht.Option{
		dht.ProtocolPrefix("/test"), dht.Mode(dht.ModeServer), dht.DisableAutoRefresh(),
		dht.NamespacedValidator("v", anyValue{}),
	}, opts...)
}

var asClient = dht.Mode(dht.ModeClient)

func (n node) knows(other node) bool { return n.RoutingTable().Find(other.PeerID()) != "" }

// ask sends one request, outside any lookup.
func (n node) ask(ctx context.Context, p peer.ID) error {
	_, err := n.MessageSender().SendRequest(ctx, p, pb.NewMessage(pb.Message_FIND_NODE, []byte("key"), 0))
	return err
}

type anyValue struct{}

func (anyValue) Validate(string, []byte) error        { return nil }
func (anyValue) Select(string, [][]byte) (int, error) { return 0, nil }

// refresh has n check the peers in its routing table.
func (n node) refresh() {
	<-n.ForceRefresh() //nolint:errcheck // the table shows the outcome
}

// either returns a node of ample capacity.
func (c cluster) either(withSluice bool, opts ...dht.Option) node {
	if withSluice {
		return c.sluice(ample, opts...)
	}
	return c.plain(opts...)
}
