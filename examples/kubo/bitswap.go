package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/ipfs/boxo/bitswap"
	"github.com/ipfs/kubo/config"
	kubonode "github.com/ipfs/kubo/core/node"
	"go.uber.org/fx"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
)

const (
	taskWorkers = 128
	// outstandingTime is how much of the bandwidth Bitswap may be sending to one peer.
	// Less leaves a distant peer idle between blocks. One message can always go, whatever its size.
	outstandingTime = 250 * time.Millisecond
)

type bitswapIn struct {
	fx.In
	Kubo    *config.Config
	Host    sluicehost.Host
	Options []bitswap.Option `group:"bitswap-options"`
}

type bitswapOut struct {
	fx.Out
	Options []bitswap.Option `group:"bitswap-options"`
}

// tuneBitswap keeps one of Bitswap's workers free for a newcomer. A block that waits for
// bandwidth holds its worker, and with Kubo's defaults two downloaders hold all eight, so a
// third peer's request would not even reach the fair order. The operator's own values stand.
func tuneBitswap(in bitswapIn) bitswapOut {
	set := cmp.Or(in.Kubo.Internal.Bitswap, &config.InternalBitswap{})
	outstanding := min(in.Host.Server().Stats().Bandwidth*outstandingTime.Seconds(), kubonode.DefaultMaxOutstandingBytesPerPeer)
	return bitswapOut{Options: append(slices.Clip(in.Options),
		bitswap.TaskWorkerCount(int(set.TaskWorkerCount.WithDefault(taskWorkers))),
		bitswap.MaxOutstandingBytesPerPeer(int(set.MaxOutstandingBytesPerPeer.WithDefault(int64(outstanding)))),
	)}
}
