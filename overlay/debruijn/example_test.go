package debruijn_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/debruijn"
)

// Counters that are spread over two nodes. Whoever asks reaches the same owner.
func Example() {
	ctx := context.Background()
	counters := func() overlay.Config {
		counts := make(map[overlay.Key]int) // a handler takes one message at a time
		return overlay.Config{
			Protocol: "/counters/1.0.0",
			Server:   []congestion.ServerOption{congestion.WithCapacity(500)},
			Handler: func(_ context.Context, m overlay.Message) []byte {
				counts[m.Key]++
				return fmt.Append(nil, counts[m.Key])
			},
		}
	}
	var hosts [2]host.Host
	for i := range hosts {
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/udp/0/quic-v1"))
		if err != nil {
			log.Panic(err)
		}
		defer h.Close()
		hosts[i] = h
	}

	first, err := debruijn.Create(hosts[0], counters())
	if err != nil {
		log.Panic(err)
	}
	defer first.Close()
	second, err := debruijn.Join(ctx, hosts[1], *host.InfoFromHost(hosts[0]), counters())
	if err != nil {
		log.Panic(err)
	}
	defer second.Close()

	for _, node := range []*debruijn.Node{first, second} {
		count, err := node.Request(ctx, overlay.KeyOf([]byte("visits")), nil)
		fmt.Println(string(count), err)
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
}
