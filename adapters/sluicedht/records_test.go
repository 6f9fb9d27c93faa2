package sluicedht_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// countRecords returns an option with which a server counts the records that it gets.
func countRecords() (dht.Option, *atomic.Int64) {
	count := new(atomic.Int64)
	return dht.OnRequestHook(func(_ context.Context, _ network.Stream, m *pb.Message) {
		if m.GetType() == pb.Message_ADD_PROVIDER || m.GetType() == pb.Message_PUT_VALUE {
			count.Add(1)
		}
	}), count
}

func content(i int) cid.Cid {
	hash, _ := multihash.Sum(fmt.Append(nil, i), multihash.SHA2_256, -1) // the code is valid
	return cid.NewCidV1(cid.Raw, hash)
}

// announce sends one provider record, outside any lookup.
func (n node) announce(ctx context.Context, p peer.ID, i int) error {
	m := pb.NewMessage(pb.Message_ADD_PROVIDER, content(i).Hash(), 0)
	m.ProviderPeers = pb.RawPeerInfosToPBPeers([]peer.AddrInfo{*host.InfoFromHost(n.Host())})
	return n.MessageSender().SendMessage(ctx, p, m)
}

func TestRecordsStreamToAnIdleServer(t *testing.T) {
	const records = 2000
	took := make(map[bool]time.Duration)
	for _, withSluice := range []bool{false, true} {
		inBubble(t, func(t *testing.T, c cluster) {
			counting, arrived := countRecords()
			server, client := c.either(withSluice, counting), c.either(withSluice, asClient)
			c.join(server, client)
			if withSluice {
				require.NoError(t, server.governed.Server().SetCapacity(1e6))
			}
			time.Sleep(time.Minute)

			start := time.Now()
			for i := range records {
				require.NoError(t, client.announce(t.Context(), server.PeerID(), i))
			}
			for arrived.Load() < records && time.Since(start) < time.Minute {
				time.Sleep(time.Millisecond)
			}
			took[withSluice] = time.Since(start)
		})
	}
	t.Logf("plain %v, Sluice %v", took[false], took[true])
	require.Less(t, took[true], 2*took[false])
}

func TestCallsThatSucceedHaveStoredTheirRecords(t *testing.T) {
	const calls, capacity = 60, 1
	for name, store := range map[string]func(context.Context, node, int) error{
		"Provide": func(ctx context.Context, n node, i int) error { return n.Provide(ctx, content(i), true) },
		"PutValue": func(ctx context.Context, n node, i int) error {
			return n.PutValue(ctx, fmt.Sprint("/v/", i), []byte{1})
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				counting, arrived := countRecords()
				server, client := c.sluice(capacity, counting), c.sluice(ample, asClient)
				c.join(server, client)
				var wg sync.WaitGroup
				for i := range calls {
					wg.Go(func() { assert.NoError(t, store(t.Context(), client, i)) })
				}
				wg.Wait()
				time.Sleep(3 * time.Second / capacity)
				require.EqualValues(t, calls, arrived.Load())
			})
		})
	}
}

// Each record's timeout is far shorter than a turn, and so is that of the lookups between them.
func TestRecordsOutlastTheirTimeouts(t *testing.T) {
	const records, turn = 30, 12 * time.Second
	for _, withSluice := range []bool{false, true} {
		t.Run(fmt.Sprint("client with Sluice: ", withSluice), func(t *testing.T) {
			inBubble(t, func(t *testing.T, c cluster) {
				counting, arrived := countRecords()
				server, client := c.sluice(ample, counting), c.either(withSluice, asClient)
				c.join(server, client)
				require.NoError(t, server.governed.Server().SetCapacity(1/turn.Seconds()))
				for i := range records {
					ctx, cancel := context.WithTimeout(t.Context(), time.Second)
					require.NoError(t, client.announce(ctx, server.PeerID(), i))
					if withSluice && i%5 == 0 { // a plain client would reset the stream
						_ = client.ask(ctx, server.PeerID())
					}
					cancel()
				}
				time.Sleep(2 * records * turn)
				require.EqualValues(t, records, arrived.Load())
			})
		})
	}
}

func TestRecordsThatAreLeftBehindHaveALimit(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, client := c.sluice(0.1), c.sluice(ample, asClient)
		c.join(server, client)
		var accepted int
		for err := error(nil); err == nil && accepted < 2000; accepted++ {
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			if accepted == 0 {
				ctx = t.Context()
			}
			err = client.announce(ctx, server.PeerID(), accepted)
			cancel()
		}
		require.InDelta(t, 1024, accepted, 20)
	})
}

func TestRecordForAnUnreachablePeerFails(t *testing.T) {
	inBubble(t, func(t *testing.T, c cluster) {
		server, client := c.sluice(ample), c.sluice(ample, asClient)
		client.Host().Peerstore().AddAddrs(server.PeerID(), server.Host().Addrs(), time.Hour)
		c.Cut(server.Host())
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, client.announce(ctx, server.PeerID(), 0), context.DeadlineExceeded)
	})
}
