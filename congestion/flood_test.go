package congestion

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// askOnce is the send of a plain peer.
func askOnce(ctx context.Context, m *member) error { return m.onBare(ctx, app, exchangeOnce) }

// claiming returns a send that speaks our protocol, reports ping, and ignores feedback.
func claiming(ping control.Ping) func(context.Context, *member) error {
	return func(ctx context.Context, m *member) error {
		return m.onBare(ctx, hostcompat.Prefixed(app), func(s network.Stream) error {
			opening := wire.Append(nil, &wire.Frame{Kind: wire.KindSingle, Ping: wire.Ping{Ping: ping}})
			if _, err := s.Write(append(opening, delimit(nil)...)); err != nil {
				return err
			}
			_ = s.CloseWrite()
			_, err := io.Copy(io.Discard, s)
			return err
		})
	}
}

func TestHonestClientsKeepTheirShareAmongFlooders(t *testing.T) {
	scale.Heavy(t)
	peers, capacity := scale.Pick(20, 500), scale.Pick(100.0, 500.0)
	share := capacity / float64(peers)
	for name, send := range map[string]func(context.Context, *member) error{
		"plain peers":       askOnce,
		"deaf to feedback":  claiming(control.Ping{Rate: 20 * share, Backlogged: true}),
		"claiming little":   claiming(control.Ping{Rate: 1e-6}),
		"claiming too much": claiming(control.Ping{Rate: 1e12, Backlogged: true, Stale: true}),
	} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				honest := c.addBacklogged(peers*9/10-1, share)
				polite := c.add(1, habit{rate: share / 2, send: askOnce})
				flooders := c.add(peers/10, habit{rate: 20 * share, send: send})
				time.Sleep(10 * time.Second)
				failed, delivered := polite[0].counts()
				f := c.measure(scale.Pick(10*time.Second, 20*time.Second))

				t.Logf("honest %.1f%% of an equal share, flooders %.1f%%", 100*f.meanRate(honest)/share, 100*f.meanRate(flooders)/share)
				require.Greater(t, f.meanRate(honest), 0.95*share)
				for _, rate := range f.ratesOf(honest) {
					require.Greater(t, rate, 0.85*share)
				}
				require.Less(t, f.meanRate(flooders), 1.5*share)
				require.Greater(t, f.mostWaiting, 10*len(flooders), "the flood waits")
				require.LessOrEqual(t, f.rate, 1.02*capacity)

				nowFailed, nowDelivered := polite[0].counts()
				require.LessOrEqual(t, nowFailed-failed, (nowDelivered-delivered)/20, "polite plain peer")
			}, WithCapacity(capacity))
		})
	}
}

func TestPlainPeerOnALongStreamIsHeldToItsShare(t *testing.T) {
	scale.Heavy(t)
	for _, framing := range []Framing{Delimited, Marked} {
		t.Run(framing.String(), func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				c.handle(ProtocolConfig{Framing: framing}, func(s network.Stream) { _ = Mark(s) })
				honest := c.addBacklogged(8, 10)
				// They write as fast as flow control lets them, on several streams.
				pipelined := c.add(2, habit{rate: 1, send: func(ctx context.Context, m *member) error {
					return m.onBare(ctx, app, func(s network.Stream) error {
						for range 1000 {
							if _, err := s.Write(delimit(nil)); err != nil {
								return err
							}
						}
						_, err := io.Copy(io.Discard, s)
						return err
					})
				}})
				time.Sleep(10 * time.Second)
				f := c.measure(10 * time.Second)
				require.InEpsilon(t, 10, f.meanRate(honest), 0.1)
				require.InEpsilon(t, 10, f.meanRate(pipelined), 0.3)
				require.Positive(t, c.srv.Stats().Held)

				stop(pipelined)
				time.Sleep(time.Second)
				require.Zero(t, c.srv.Stats().Held, "streams that were reset")
			}, WithCapacity(100))
		})
	}
}

func TestSubnetIsPolicedAsOneSender(t *testing.T) {
	scale.Heavy(t)
	honestShare := func(opts ...ServerOption) (share float64) {
		withCrowd(t, func(t *testing.T, c *crowd) {
			honest := c.addBacklogged(4, 20)
			for i := range 16 {
				h := c.net.HostAt(netip.AddrFrom4([4]byte{198, 51, 100, byte(1 + i)}), rtt)
				testnet.Connect(t, c.host, h)
				start([]*member{c.enrol(h, habit{rtt: rtt, workers: 2})})
			}
			time.Sleep(10 * time.Second)
			share = c.measure(10 * time.Second).meanRate(honest)
		}, append(opts, WithCapacity(100))...)
		return share
	}
	require.InEpsilon(t, 100.0/20, honestShare(), 0.1)
	require.InEpsilon(t, 100.0/5, honestShare(WithSubnets(24, 56)), 0.15)
}

func TestAllowlistedPeerIsNotPoliced(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		c.addBacklogged(8, 10)
		flooders := c.connect(2, habit{rate: 40, send: askOnce})
		c.restart(WithCapacity(100), WithAllowlist(flooders[0].host.ID()))
		start(flooders)
		time.Sleep(10 * time.Second)
		f := c.measure(10 * time.Second)
		require.InEpsilon(t, 40, f.rates[flooders[0]], 0.2)
		require.Less(t, f.rates[flooders[1]], 12.0)
	})
}

func TestLyingServerAffectsOnlyItsOwnEdge(t *testing.T) {
	for _, lie := range []wire.Feedback{
		{Feedback: control.Feedback{Share: 1e-30}},
		{Feedback: control.Feedback{Share: 1e30}, Charged: 1e30},
		{Feedback: control.Feedback{Share: 1, Refused: true, Pause: time.Hour}},
		{Feedback: control.Feedback{Round: time.Hour, Probability: 1}},
	} {
		t.Run(fmt.Sprintf("%+v", lie), func(t *testing.T) {
			simulated(t, func(t *testing.T, p *pair) {
				p.handle(t, ProtocolConfig{}, echo)
				liar, heard := p.net.Host(0), make(chan time.Time, 100)
				lie.Budget, lie.Count = 2, 1
				liar.SetStreamHandler(hostcompat.Prefixed(app), func(s network.Stream) {
					heard <- time.Now()
					_, _ = s.Write(wire.Append(nil, &wire.Frame{Kind: wire.KindFeedback, Feedback: lie}))
					discard(s)
				})
				testnet.Connect(t, liar, p.clientHost)

				last := time.Now()
				for range 12 {
					s, err := p.cli.NewStream(t.Context(), liar.ID(), app)
					require.NoError(t, err)
					_ = s.Close()
					at := <-heard
					require.Less(t, at.Sub(last), time.Minute+time.Second, "silence")
					last = at
					require.NoError(t, p.ask(within(t, 3*rtt)))
				}
			}, WithCapacity(100))
		})
	}
}
