package sluicebitswap_test

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ipfs/boxo/bitswap"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	"github.com/ipfs/boxo/blockstore"
	blocks "github.com/ipfs/go-block-format"
	"github.com/ipfs/go-cid"
	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicebitswap"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const leg = 15 * time.Millisecond

// limits are the options of a node with the adapter. Nil is a plain node.
type limits []congestion.ServerOption

var adapted = limits{}

type node struct {
	host     host.Host
	store    blockstore.Blockstore
	exchange *bitswap.Bitswap
	received atomic.Int64 // bytes
}

func inBubble(t *testing.T, test func(*testing.T, *testnet.Net)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(3 * time.Minute) }) // Bitswap closes its streams in the background
		test(t, testnet.New(t, 3))
	})
}

func newNode(t *testing.T, h host.Host, l limits) *node {
	if l != nil {
		wrapped, err := sluicehost.Wrap(h, sluicehost.Config{Protocols: sluicebitswap.Protocols(), ServerOptions: l})
		require.NoError(t, err)
		t.Cleanup(func() { wrapped.Close() })
		h = wrapped
	}
	n := &node{host: h, store: blockstore.NewBlockstore(dssync.MutexWrap(datastore.NewMapDatastore()))}
	n.exchange = bitswap.New(t.Context(), bsnet.NewFromIpfsHost(h), nil, n.store)
	t.Cleanup(func() { n.exchange.Close() })
	return n
}

// publish stores blocks of random bytes.
func (n *node) publish(t *testing.T, count, size int) (keys []cid.Cid) {
	random := rand.NewChaCha8([32]byte([]byte(n.host.ID())[6:]))
	for range count {
		data := make([]byte, size)
		_, _ = random.Read(data) // it never fails
		b := blocks.NewBlock(data)
		require.NoError(t, n.store.Put(t.Context(), b))
		keys = append(keys, b.Cid())
	}
	return keys
}

// fetch returns how many of the blocks came within the limit, and how long they took.
func (n *node) fetch(t *testing.T, keys []cid.Cid, limit time.Duration) (got int, took time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	began := time.Now()
	arrivals, err := n.exchange.NewSession(ctx).GetBlocks(ctx, keys)
	if err != nil {
		t.Error(err)
		return 0, 0
	}
	for b := range arrivals {
		got++
		n.received.Add(int64(len(b.RawData())))
	}
	return got, time.Since(began)
}

func (n *node) stats() congestion.ServerStats { return n.host.(sluicehost.Host).Server().Stats() }
