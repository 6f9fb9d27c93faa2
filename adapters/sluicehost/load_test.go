package sluicehost_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// workload is an application that knows nothing of Sluice.
type workload struct {
	framing congestion.Framing
	serve   network.StreamHandler
	// send sends until ctx ends, and calls answered for each answer.
	send func(ctx context.Context, h host.Host, p peer.ID, answered func())
}

var workloads = map[string]workload{
	"per stream": {
		framing: congestion.PerStream,
		serve:   sayProtocol,
		send: func(ctx context.Context, h host.Host, p peer.ID, answered func()) {
			for ctx.Err() == nil {
				if _, err := ask(ctx, h, p, app); err == nil {
					answered()
				} else {
					time.Sleep(10 * rtt)
				}
			}
		},
	},
	"per message": {
		framing: congestion.Delimited,
		serve: func(s network.Stream) {
			defer s.Reset()
			r, w := msgio.NewVarintReader(s), msgio.NewVarintWriter(s)
			for message, err := r.ReadMsg(); err == nil && w.WriteMsg(message) == nil; {
				message, err = r.ReadMsg()
			}
		},
		send: func(ctx context.Context, h host.Host, p peer.ID, answered func()) {
			s, err := h.NewStream(ctx, p, app)
			if err != nil {
				return
			}
			defer s.Reset()
			r, w := msgio.NewVarintReader(s), msgio.NewVarintWriter(s)
			for ctx.Err() == nil && w.WriteMsg([]byte("hello")) == nil {
				if _, err := r.ReadMsg(); err == nil {
					answered()
				}
			}
		},
	},
}

func TestSluiceAndPlainPeersShareTheCapacity(t *testing.T) {
	const (
		capacity, clients = 60, 8 // the first two are plain peers
		settle, measure   = 5 * time.Second, 10 * time.Second
	)
	for name, w := range workloads {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, net *testnet.Net) {
				governed := func() host.Host {
					h := wrap(t, net.Host(rtt), capacity)
					require.NoError(t, h.Govern(app, congestion.ProtocolConfig{Framing: w.framing}))
					return h
				}
				server := governed()
				server.SetStreamHandler(app, w.serve)
				hosts := []host.Host{net.Host(rtt), net.Host(rtt)}
				for len(hosts) < clients {
					hosts = append(hosts, governed())
				}
				testnet.Connect(t, server, hosts...)

				ctx, cancel := context.WithTimeout(t.Context(), settle+measure)
				defer cancel()
				var (
					start  = time.Now()
					counts = make([]int, clients)
					total  atomic.Int64
					wg     sync.WaitGroup
				)
				for i, h := range hosts {
					wg.Go(func() {
						w.send(ctx, h, server.ID(), func() {
							if time.Since(start) > settle && ctx.Err() == nil {
								counts[i]++
								total.Add(1)
							}
						})
					})
				}
				wg.Wait()

				used := float64(total.Load()) / measure.Seconds() / capacity
				t.Logf("used %.3f, Jain %.3f, answers %v", used, stats.Jain(counts), counts)
				require.InDelta(t, 0.97, used, 0.07)
				require.Greater(t, stats.Jain(counts), 0.95)
			})
		})
	}
}
