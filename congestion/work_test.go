package congestion

import (
	"bufio"
	"context"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
)

const upkeep protocol.ID = "/upkeep/1.0.0"

// sized returns a send of messages with the given number of bytes.
func sized(size int, declare bool) func(context.Context, *member) error {
	return func(ctx context.Context, m *member) error {
		if declare {
			ctx = DeclareCost(ctx, float64(size))
		}
		return m.onStream(ctx, func(s network.Stream) error {
			if _, err := s.Write(delimit(make([]byte, size))); err != nil {
				return err
			}
			_, err := readDelimited(bufio.NewReader(s))
			return err
		})
	}
}

func TestSharesAreInCost(t *testing.T) {
	scale.Heavy(t)
	const capacity, small, large = 4000, 20, 100
	for name, tc := range map[string]struct {
		config          ProtocolConfig
		declare, charge bool
	}{
		"decided":  {config: ProtocolConfig{Framing: Delimited, Cost: func(m []byte) float64 { return float64(len(m) - 1) }}},
		"declared": {config: ProtocolConfig{MaxDeclaredCost: large}, declare: true},
		"charged":  {charge: true},
		"verified": {config: ProtocolConfig{MaxDeclaredCost: small}, declare: true, charge: true},
	} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				c.handle(tc.config, nil)
				c.srv.SetStreamHandler(app, eachMessage(func(s network.Stream, payload []byte) {
					if tc.charge {
						Charge(s, float64(len(payload)))
					}
					_, _ = s.Write(delimit(nil))
				}))
				groups := map[int][]*member{}
				for _, size := range []int{small, large} {
					groups[size] = c.add(4, habit{workers: 12, send: sized(size, tc.declare)})
				}
				time.Sleep(20 * time.Second) // senders that start at a cost of 1 run up a debt
				f := c.measure(10 * time.Second)
				require.Less(t, f.turnedAway, 0.02)
				for size, members := range groups {
					require.InEpsilon(t, capacity/8, f.meanRate(members)*float64(size), 0.1, "messages of %d", size)
				}
			}, WithCapacity(capacity))
		})
	}
}

func TestSharesFollowWeights(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		members, weights := c.connect(5, habit{workers: 32}), map[peer.ID]float64{}
		for i, w := range []float64{0.5, 1, 1, 2.5, 5} {
			weights[members[i].host.ID()] = w
		}
		c.restart(WithCapacity(150), WithWeights(func(p peer.ID) float64 { return weights[p] }))
		start(members)
		time.Sleep(5 * time.Second)
		f := c.measure(10 * time.Second)
		for _, m := range members {
			require.InEpsilon(t, 15*weights[m.host.ID()], f.rates[m], 0.05)
		}
	})
}

func TestUpkeepPassesWhileBulkIsSaturated(t *testing.T) {
	scale.Heavy(t)
	for name, tc := range map[string]struct {
		server func(*crowd) *Server
		config ProtocolConfig
		bulk   float64
	}{
		"priority":        {func(c *crowd) *Server { return c.srv }, ProtocolConfig{Priority: true}, 70},
		"separate budget": {func(c *crowd) *Server { return newServer(c.t, c.host, WithCapacity(100)) }, ProtocolConfig{}, 100},
	} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				srv := tc.server(c)
				require.NoError(t, srv.Configure(upkeep, tc.config))
				srv.SetStreamHandler(upkeep, echo)
				bulk := c.add(20, habit{workers: 8})
				// It shares a Client with bulk traffic, and sends six times its share of that.
				control := c.enrol(bulk[0].host, habit{rtt: bulk[0].rtt, rate: 30, send: func(ctx context.Context, _ *member) error {
					return bulk[0].cli.Do(ctx, c.host.ID(), upkeep, request)
				}})
				start([]*member{control})
				time.Sleep(5 * time.Second)
				f := c.measure(10 * time.Second)
				require.Less(t, f.delayTail([]*member{control}), 60*time.Millisecond)
				require.InEpsilon(t, tc.bulk/20, f.meanRate(bulk[1:]), 0.12)
			}, WithCapacity(100))
		})
	}
}

func TestPriorityMessagesCannotStarveTheRest(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		c.handle(ProtocolConfig{Framing: Delimited, PriorityIf: func(m []byte) bool { return len(m) == 1 }}, func(network.Stream) {})
		urgent := c.add(5, habit{workers: 16, send: sized(0, false)})
		bulk := c.add(5, habit{workers: 16, send: sized(1, false)})
		time.Sleep(8 * time.Second)
		f := c.measure(10 * time.Second)
		require.InEpsilon(t, 100*0.8/5, f.meanRate(urgent), 0.1)
		require.InEpsilon(t, 100*(1-0.8)/5, f.meanRate(bulk), 0.2)
	}, WithCapacity(100))
}
