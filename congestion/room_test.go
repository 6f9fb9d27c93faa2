package congestion

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/joblength"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// once makes one call that it never repeats, as an unchanged application does.
func (m *member) once(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	open := m.host.NewStream
	if m.cli != nil {
		open = m.cli.NewStream
	}
	s, err := open(ctx, m.crowd.host.ID(), app)
	if err != nil {
		return err
	}
	defer s.Reset()
	deadline, _ := ctx.Deadline()
	_ = s.SetDeadline(deadline)
	return exchangeOnce(s)
}

func TestBurstThatAPlainHostRidesOutSucceeds(t *testing.T) {
	const capacity, senders, each = 60, 6, 30
	burst := func(serverHasSluice bool, adopters int) (took time.Duration) {
		withCrowd(t, func(t *testing.T, c *crowd) {
			pool := newWorkerPool(3, 3*time.Second/capacity, joblength.Fixed)
			if c.handle(ProtocolConfig{}, pool.work); !serverHasSluice {
				c.srv.RemoveStreamHandler(app)
				c.host.SetStreamHandler(app, eachMessage(func(s network.Stream, payload []byte) {
					pool.work(s)
					_, _ = s.Write(delimit(payload))
				}))
			}
			members := c.connect(senders, habit{rtt: rtt})
			plain(members[adopters:])
			var wg sync.WaitGroup
			began := time.Now()
			for _, m := range slices.Repeat(members, each) {
				wg.Go(func() { assert.NoError(t, m.once(t.Context(), 10*time.Second)) })
			}
			wg.Wait()
			took = time.Since(began)
		}, WithCapacity(capacity))
		return took
	}
	control := burst(false, 0)
	for _, adopters := range []int{0, senders / 2, senders} {
		require.Less(t, burst(true, adopters), control*11/10, "%d adopters", adopters)
	}
}

// A call that is handed back loses its place, and may miss a deadline that it would have met.
func TestBurstOfCallsThatFitTheirDeadlineMeetsNoRefusal(t *testing.T) {
	const capacity, senders = 20, 5
	for _, work := range []time.Duration{5 * time.Second, 18 * time.Second} {
		withCrowd(t, func(t *testing.T, c *crowd) {
			var wg sync.WaitGroup
			for _, m := range slices.Repeat(c.connect(senders, habit{rtt: rtt}), int(work.Seconds())*capacity/senders) {
				wg.Go(func() { assert.NoError(t, m.cli.Do(within(t, work+time.Second/2), c.host.ID(), app, exchangeOnce)) })
			}
			wg.Wait()
			require.Zero(t, c.srv.Stats().Refused, "%v of work", work)
		}, WithCapacity(capacity))
	}
}

func TestCapacityGoesToCallsThatAreStillWanted(t *testing.T) {
	scale.Heavy(t)
	const capacity, senders, timeout = 30, 4, 2 * time.Second
	for _, adopters := range []int{0, senders} {
		withCrowd(t, func(t *testing.T, c *crowd) {
			members := c.connect(senders, habit{rate: 4 * capacity / senders, send: func(ctx context.Context, m *member) error {
				return m.once(ctx, timeout)
			}})
			plain(members[adopters:])
			start(members)
			inTime := func() (all int) {
				for _, m := range members {
					_, delivered := m.counts()
					all += delivered
				}
				return all
			}
			time.Sleep(3 * timeout)
			before := inTime()
			time.Sleep(10 * time.Second)
			require.Greater(t, inTime()-before, 9*capacity, "%d adopters", adopters)
		}, WithCapacity(capacity))
	}
}

func TestEachLimitOfTheRoomGivesItsReason(t *testing.T) {
	sized := ProtocolConfig{Framing: Delimited, Cost: func([]byte) float64 { return 1 }}
	for want, tc := range map[Reason]struct {
		option ServerOption
		config ProtocolConfig
		then   func(*pair, network.Stream)
	}{
		RoomFull:      {option: WithRoomSize(1)},
		RoomBytesFull: {option: WithRoomBytes(150), config: sized},
		WaitedTooLong: {option: WithMaxWait(time.Second)},
		SenderGone:    {option: WithRoomSize(2), then: func(_ *pair, s network.Stream) { s.Reset() }},
	} {
		tracer := newRecorder()
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, tc.config, eachMessage(func(network.Stream, []byte) { t.Error("a message reached the handler") }))
			exhaust(p.srv)
			<-tracer.decisions
			first, second := p.openBare(t, app), p.openBare(t, app)
			send(t, first, make([]byte, 100))
			time.Sleep(rtt)
			send(t, second, make([]byte, 100))
			if time.Sleep(rtt); tc.then != nil {
				tc.then(p, second)
			}
			time.Sleep(2 * time.Second)
			require.NotEmpty(t, tracer.decisions)
			d := <-tracer.decisions
			require.Equal(t, want.String(), d.Reason.String())
			require.NotEqual(t, Admitted, d.Outcome)
		}, tc.option, WithTracer(tracer))
	}
}

func TestDeadMessagesLeaveAndClosedOnesStay(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		handled := make(chan string, 4)
		p.handle(t, ProtocolConfig{}, func(s network.Stream) {
			text, _ := io.ReadAll(s)
			handled <- string(text)
			s.Close()
		})
		exhaust(p.srv)

		closed, reset, late := p.openBare(t, app), p.openBare(t, app), p.open(t)
		require.NoError(t, late.SetDeadline(time.Now().Add(time.Second)))
		write(t, closed, []byte("closed"))
		write(t, reset, []byte("reset"))
		write(t, late, []byte("late"))
		require.NoError(t, closed.Close())
		reset.Reset()
		crashed := p.net.Host(rtt)
		testnet.Connect(t, p.serverHost, crashed)
		s, err := crashed.NewStream(t.Context(), p.to, app)
		require.NoError(t, err)
		write(t, s, []byte("crashed"))
		time.Sleep(rtt)
		require.NoError(t, crashed.Close())

		_, err = late.Read(make([]byte, 1))
		require.ErrorIs(t, err, ErrOverloaded)
		time.Sleep(time.Second)
		require.Equal(t, 1, p.srv.Stats().Waiting)
		require.EqualValues(t, 3, p.srv.Stats().Abandoned)
		require.NoError(t, p.srv.SetCapacity(100))
		time.Sleep(time.Second)
		require.Len(t, handled, 1)
		require.Equal(t, "closed", <-handled)
	})
}

// yamux shows a reset that follows a half-close in another way than QUIC.
func TestResetIsSeenOnEveryTransport(t *testing.T) {
	tracer := newRecorder()
	onEveryTransport(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, func(network.Stream) { t.Error("the message reached the handler") })
		exhaust(p.srv)
		<-tracer.decisions
		s := p.openBare(t, app)
		write(t, s, []byte("x"))
		if hostcompat.IsYamux(s) {
			require.NoError(t, s.CloseWrite())
		}
		require.Eventually(t, func() bool { return p.srv.Stats().Waiting == 1 }, time.Minute, time.Millisecond)
		s.Reset()
		require.Equal(t, SenderGone, (<-tracer.decisions).Reason)
	}, WithTracer(tracer))
}

func limited(t *testing.T, limits rcmgr.PartialLimitConfig) libp2p.Option {
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)), rcmgr.WithMetricsDisabled())
	require.NoError(t, err)
	return libp2p.ResourceManager(manager)
}

func TestFlooderCannotTakeAllTheHostsStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, limits := testnet.New(t, 1), map[protocol.ID]rcmgr.ResourceLimits{app: {StreamsInbound: 64}}
		p := newPair(t, n.Host(0, limited(t, rcmgr.PartialLimitConfig{Protocol: limits})), n.Host(rtt), WithCapacity(10))
		p.handle(t, ProtocolConfig{}, echo)
		flooder := n.Host(rtt)
		testnet.Connect(t, p.serverHost, flooder)
		for i := range 200 {
			s, err := flooder.NewStream(t.Context(), p.to, app)
			require.NoError(t, err)
			defer s.Reset()
			write(t, s, []byte("x"))
			require.NoError(t, s.CloseWrite())
			if time.Sleep(5 * time.Millisecond); i > 150 && i%20 == 0 {
				require.NoError(t, request(p.openBare(t, app)))
			}
		}
		require.Greater(t, p.srv.Stats().Policed, uint64(100))
	})
}

func TestOnlyTheServersFramingCounts(t *testing.T) {
	for _, tc := range []struct {
		server, client Framing
		admitted       uint64
	}{{PerStream, Delimited, 1}, {PerStream, Marked, 1}, {Delimited, PerStream, 5}, {Delimited, Marked, 5}} {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, ProtocolConfig{Framing: tc.server}, echo)
			require.NoError(t, p.cli.Configure(app, ProtocolConfig{Framing: tc.client}))
			s := p.open(t)
			for range 5 {
				require.NoError(t, exchangeOnce(s))
			}
			require.NoError(t, s.Close())
			require.Equal(t, tc.admitted, p.srv.Stats().Admitted, "%+v", tc)
		})
	}
}

func TestExemptMessagesPassAnExhaustedServer(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{Framing: Delimited, ExemptIf: func(m []byte) bool { return len(m) > 1 }}, echo)
		exhaust(p.srv)
		for _, s := range []network.Stream{p.open(t), p.openBare(t, app)} {
			began := time.Now()
			for range 20 {
				require.NoError(t, exchangeOnce(s))
			}
			require.Less(t, time.Since(began), 21*rtt)

			send(t, s, nil)
			require.NoError(t, s.SetReadDeadline(time.Now().Add(time.Minute)))
			_, err := s.Read(make([]byte, 1))
			requireTimeout(t, err)
		}
	})
}

func TestDeferShowsTheServerAQueue(t *testing.T) {
	scale.Heavy(t)
	queueing := func(deferred bool) (wait time.Duration) {
		withCrowd(t, func(_ *testing.T, c *crowd) {
			pool := newWorkerPool(4, 40*time.Millisecond, joblength.Fixed)
			var jobs sync.WaitGroup
			var measuring atomic.Bool
			waits := make(chan time.Duration, 10_000)
			c.handle(ProtocolConfig{}, func(s network.Stream) {
				done, began := func() {}, time.Now()
				if deferred {
					done = Defer(s)
				}
				jobs.Go(func() {
					defer done()
					if pool.work(nil); measuring.Load() {
						waits <- time.Since(began)
					}
				})
			})
			members := c.add(3, habit{workers: 2, rtt: rtt})
			time.Sleep(8 * time.Second)
			measuring.Store(true)
			time.Sleep(2 * time.Second)
			stop(members)
			var all []time.Duration
			for range len(waits) {
				all = append(all, <-waits)
			}
			wait = stats.Quantile(all, 0.5)
			time.Sleep(time.Second)
			jobs.Wait()
		})
		return wait
	}
	require.Greater(t, queueing(false), 2*time.Second)
	require.Less(t, queueing(true), 100*time.Millisecond)
}
