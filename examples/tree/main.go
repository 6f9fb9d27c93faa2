// Command tree runs a tree overlay, in which every node reports to the root.
//
//	go run ./examples/tree                                # a demo under overload
//	go run ./examples/tree -listen /ip4/127.0.0.1/tcp/0   # the root, on its own
//	go run ./examples/tree -join MULTIADDR                # one more node
package main

import (
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/internal/demo"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/tree"
)

var example = demo.Overlay{
	Name: "tree",
	About: "A tree overlay, in which every node reports to the root.\n" +
		"A line typed at a node goes to the root; one typed at the root goes to every node.",
	Capacity:   300,
	Sinks:      1,
	Throughput: func(_ int, capacity float64) float64 { return capacity }, // the root's
	Start:      start,
	Layout:     layout,
}

func main() { demo.Main(example) }

func start(ctx context.Context, h host.Host, via *peer.AddrInfo, forwarding overlay.Config, show func(string, []byte)) (demo.Member, error) {
	config := tree.Config{
		Config:      forwarding,
		OnBroadcast: func(_ context.Context, payload []byte) { show("broadcast", payload) },
	}
	if via == nil {
		node, err := tree.Create(h, config)
		return member{Node: node, isRoot: true}, err
	}
	node, err := tree.Join(ctx, h, *via, config)
	return member{Node: node}, err
}

type member struct {
	*tree.Node
	isRoot bool
}

func (m member) Offer(payload []byte) error { return m.TrySend(payload) }

func (m member) Say(ctx context.Context, line []byte) ([]byte, error) {
	if m.isRoot {
		return nil, m.Broadcast(ctx, line)
	}
	return m.Request(ctx, line)
}

func (m member) Neighbours() []peer.ID {
	if parent := m.Position().Parent; parent != "" {
		return []peer.ID{parent}
	}
	return nil
}
