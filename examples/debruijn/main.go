// Command debruijn runs a de Bruijn overlay, which routes messages by key.
//
//	go run ./examples/debruijn                                # a demo under overload
//	go run ./examples/debruijn -listen /ip4/127.0.0.1/tcp/0   # the first node, on its own
//	go run ./examples/debruijn -join MULTIADDR                # one more node
package main

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/internal/demo"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/debruijn"
)

var example = demo.Overlay{
	Name: "debruijn",
	About: "A de Bruijn overlay, which routes messages by key.\n" +
		"A line typed at a node goes to the owner of its first word.",
	Capacity: 100,
	Duration: 18 * time.Second,
	// All the capacity, if each message used that of log₂ N nodes.
	Throughput: func(nodes int, capacity float64) float64 {
		return float64(nodes) * capacity / math.Log2(float64(nodes))
	},
	Start:  start,
	Layout: layout,
}

func main() { demo.Main(example) }

func start(ctx context.Context, h host.Host, via *peer.AddrInfo, config overlay.Config, _ func(string, []byte)) (demo.Member, error) {
	if via == nil {
		node, err := debruijn.Create(h, config)
		return member{node}, err
	}
	node, err := debruijn.Join(ctx, h, *via, config)
	return member{node}, err
}

type member struct{ *debruijn.Node }

func (m member) Offer(payload []byte) error { return m.TrySend(overlay.Key(rand.Uint64()), payload) }

func (m member) Say(ctx context.Context, line []byte) ([]byte, error) {
	return m.Request(ctx, overlay.KeyOf(bytes.Fields(line)[0]), line)
}
