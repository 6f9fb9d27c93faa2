package sluicedht

import (
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"

	"github.com/sluice-p2p/sluice/congestion"
)

// sizeInterval is how often the estimate is passed on. Only its logarithm counts.
const sizeInterval = time.Minute

// FollowNetworkSize gives the server d's estimate of the size of the network, now
// and then once a minute, from a goroutine that ends when d is closed. The DHT
// has an estimate after five complete lookups in a network larger than a bucket;
// until then the server keeps the size that it has.
func FollowNetworkSize(d *dht.IpfsDHT, server *congestion.Server) {
	update := func() {
		if n, err := d.NetworkSize(); err == nil {
			_ = server.SetNetworkSize(int(n)) // an absurd estimate is as good as none
		}
	}
	update()
	go func() {
		for ticks := time.Tick(sizeInterval); ; update() {
			select {
			case <-ticks:
			case <-d.Context().Done():
				return
			}
		}
	}()
}
