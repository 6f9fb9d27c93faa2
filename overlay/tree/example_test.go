package tree_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/tree"
)

// A leaf reports to the root, and hears its broadcast.
func Example() {
	ctx := context.Background()
	rootHost, leafHost := newHost(), newHost()
	defer rootHost.Close()
	defer leafHost.Close()

	forwarding := overlay.Config{
		Protocol: "/sensors/1.0.0",
		Server:   []congestion.ServerOption{congestion.WithCapacity(500)},
		Handler: func(_ context.Context, m overlay.Message) []byte {
			fmt.Printf("the root got %q\n", m.Payload)
			return nil
		},
	}
	root, err := tree.Create(rootHost, tree.Config{Config: forwarding})
	check(err)
	defer root.Close()

	heard := make(chan []byte, 1)
	leaf, err := tree.Join(ctx, leafHost, *host.InfoFromHost(rootHost), tree.Config{
		Config:      forwarding,
		OnBroadcast: func(_ context.Context, payload []byte) { heard <- payload },
	})
	check(err)
	defer leaf.Close()

	_, err = leaf.Request(ctx, []byte("21 °C")) // Send would not wait for the root
	check(err)
	check(root.Broadcast(ctx, []byte("thank you")))
	fmt.Printf("the leaf heard %q\n", <-heard)
	// Output:
	// the root got "21 °C"
	// the leaf heard "thank you"
}

func newHost() host.Host {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	check(err)
	return h
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
