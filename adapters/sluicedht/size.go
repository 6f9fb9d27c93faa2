package sluicedht

import (
	"context"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"

	"github.com/sluice-p2p/sluice/congestion"
)

// sizeInterval is how often the estimate is passed on. Only its logarithm counts.
const sizeInterval = time.Minute

// FollowNetworkSize gives the server d's estimate of the size of the network, at
// once and then every minute. It returns when ctx ends. The DHT has an estimate
// after five complete lookups in a network larger than a bucket; until then the
// server keeps the size that it has.
func FollowNetworkSize(ctx context.Context, d *dht.IpfsDHT, server *congestion.Server) {
	ticker := time.NewTicker(sizeInterval)
	defer ticker.Stop()
	for {
		if n, err := d.NetworkSize(); err == nil {
			_ = server.SetNetworkSize(int(n)) // an absurd estimate is as good as none
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
