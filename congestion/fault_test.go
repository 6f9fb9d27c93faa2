package congestion

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/joblength"
	"github.com/sluice-p2p/sluice/internal/scale"
)

func TestFiguresReturnAfterFaults(t *testing.T) {
	scale.Heavy(t)
	const capacity = 100
	partition := func(d time.Duration) func(*crowd) {
		return func(c *crowd) {
			for _, m := range c.members {
				m.host.Peerstore().AddAddrs(c.host.ID(), c.host.Addrs(), peerstore.PermanentAddrTTL)
			}
			c.net.Cut(c.host)
			time.Sleep(d)
			c.net.Heal(c.host)
			time.Sleep(min(d, 20*time.Second)) // QUIC's and the dialer's backoff
		}
	}
	faults := map[string]func(*crowd){
		"server restarts": func(c *crowd) { c.restart(WithCapacity(capacity)) },
		"clients restart": func(c *crowd) {
			stop(c.members)
			for _, m := range c.members {
				m.cli = c.newClient(m.host)
			}
			start(c.members)
		},
		"loss goes on":    func(c *crowd) { c.net.SetLoss(0.05) },
		"short partition": partition(5 * time.Second),
		"long partition":  partition(time.Minute),
		"peer stalls": func(c *crowd) {
			c.add(1, habit{rate: 50, send: func(ctx context.Context, m *member) error {
				return m.onBare(ctx, hostcompat.Prefixed(app), func(s network.Stream) error {
					_, err := s.Read(make([]byte, 1))
					return err
				})
			}})
		},
	}
	for name, fault := range faults {
		for _, framing := range []Framing{PerStream, Delimited} {
			t.Run(name+" "+framing.String(), func(t *testing.T) {
				withCrowd(t, func(t *testing.T, c *crowd) {
					var handled atomic.Int64
					c.handle(ProtocolConfig{Framing: framing}, func(network.Stream) { handled.Add(1) })
					members := c.add(12, habit{workers: 8})
					time.Sleep(3 * time.Second)
					fault(c)
					c.settle("after", members, nil)

					stop(c.members)
					var failed, delivered int
					for _, m := range members {
						failed, delivered = failed+m.failed, delivered+m.delivered
					}
					require.GreaterOrEqual(t, int(handled.Load()), delivered, "a message was lost silently")
					require.LessOrEqual(t, int(handled.Load()), delivered+failed, "a message was handled twice")
				}, WithCapacity(capacity))
			})
		}
	}
}

func TestHungHandlersAreBounded(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		var hung atomic.Int64
		release := make(chan struct{})
		c.handle(ProtocolConfig{}, func(network.Stream) {
			hung.Add(1)
			<-release
		})
		members := c.add(10, habit{workers: 16})
		time.Sleep(5 * time.Second)
		f := c.measure(5 * time.Second)
		require.InDelta(t, 45, hung.Load(), 5)
		require.Equal(t, 1.0, f.turnedAway)
		require.Less(t, c.srv.Stats().Refused, uint64(2*100*10), "refused senders keep to their turns")

		close(release)
		c.settle("released", members, nil)
	}, WithCapacity(100), WithMaxHandlers(50))
}

// This one is light enough to run under the race detector.
func TestEveryKindOfSenderAtOnce(t *testing.T) {
	for name, opts := range map[string][]ServerOption{
		"given capacity": {WithCapacity(50)},
		"found capacity": nil,
		"paper":          {WithCapacity(50), WithLaw(Paper)},
	} {
		for _, framing := range []Framing{PerStream, Delimited, Marked} {
			t.Run(name+" "+framing.String(), func(t *testing.T) {
				withCrowd(t, func(t *testing.T, c *crowd) {
					pool := newWorkerPool(2, 40*time.Millisecond, joblength.Fixed)
					c.handle(ProtocolConfig{Framing: framing}, func(s network.Stream) {
						_ = Mark(s)
						Charge(s, 1.25)
						pool.work(s)
					})
					c.add(2, habit{workers: 8})
					c.add(1, habit{rate: 5})
					start(plain(c.connect(1, habit{workers: 4})))
					time.Sleep(4 * time.Second)
					stop(c.members)
					for _, m := range c.members {
						require.Positive(t, m.delivered)
					}
					time.Sleep(5 * time.Second)
					require.Zero(t, c.srv.Stats().Waiting+c.srv.Stats().Held)
				}, opts...)
			})
		}
	}
}
