package overlay_test

import (
	"cmp"
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/overlay"
)

// pipeline is a topology in which each node passes everything to the next.
type pipeline struct{ next peer.AddrInfo }

func (p pipeline) Route(overlay.Transit) (overlay.Route, error) {
	return overlay.Route{Next: p.next}, nil
}
func (pipeline) Weight(peer.ID) float64 { return 1 }
func (pipeline) Unreachable(peer.ID)    {} // keep trying

// A topology of one's own: three nodes in a row. The last is its own next
// node, so it delivers.
func Example() {
	config := overlay.Config{
		Protocol: "/pipeline/1.0.0",
		Server:   []congestion.ServerOption{congestion.WithCapacity(500)},
		Handler: func(_ context.Context, m overlay.Message) []byte {
			return fmt.Appendf(nil, "%s after %d hops", m.Payload, m.Hops)
		},
	}
	var (
		first *overlay.Node
		next  *peer.AddrInfo
	)
	for range 3 { // from the last to the first
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
		if err != nil {
			log.Panic(err)
		}
		defer h.Close()
		self := host.InfoFromHost(h)
		if first, err = overlay.New(h, pipeline{*cmp.Or(next, self)}, config); err != nil {
			log.Panic(err)
		}
		defer first.Close()
		next = self
	}

	reply, err := first.Request(context.Background(), 0, []byte("hello"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(string(reply))
	// Output: hello after 2 hops
}
