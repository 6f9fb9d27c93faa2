package congestion

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

// slowDown gives the client a share of one message in the given time.
func (p *pair) slowDown(t *testing.T, turn time.Duration) {
	require.NoError(t, p.srv.SetCapacity(1/turn.Seconds()))
	for {
		s, err := p.cli.TryNewStream(t.Context(), p.to, app)
		if err != nil {
			require.ErrorIs(t, err, ErrOverloaded)
			return
		}
		write(t, s, []byte("x"))
		time.Sleep(5 * rtt)
		s.Reset()
	}
}

func TestCallThatCannotBeAnsweredInTimeFailsEarly(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		p.slowDown(t, 20*time.Second)
		began := time.Now()
		_, err := p.cli.NewStream(within(t, 3*time.Second), p.to, app)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, ErrOverloaded)
		requireTimeout(t, err)
		require.Less(t, time.Since(began), rtt)
		require.EqualValues(t, 1, p.cli.Stats().GaveUp)
	})
}

func TestWaitingSendersHearOfARaisedCapacity(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		p.slowDown(t, 50*time.Second)
		time.AfterFunc(time.Second, func() { assert.NoError(t, p.srv.SetCapacity(100)) })
		began := time.Now()
		require.NoError(t, p.ask(t.Context()))
		require.Less(t, time.Since(began), 4*time.Second)
		require.Positive(t, p.cli.Stats().Waited)
	})
}

func TestCallsToAPeerThatHasGoneCostNoTurns(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		p.slowDown(t, 50*time.Second)
		require.NoError(t, p.serverHost.Close())
		p.clientHost.Peerstore().ClearAddrs(p.to)
		began, sent := time.Now(), p.cli.Stats().Sent
		var wg sync.WaitGroup
		for range 40 {
			wg.Go(func() {
				err := p.ask(network.WithNoDial(t.Context(), "gone"))
				assert.Error(t, err)
				assert.NotErrorIs(t, err, ErrOverloaded)
			})
		}
		wg.Wait()
		require.Less(t, time.Since(began), 3*time.Second)
		require.Equal(t, sent, p.cli.Stats().Sent)
	})
}

func TestDoKeepsWithinEitherHostsLimitOnStreams(t *testing.T) {
	const calls = 300
	few := map[protocol.ID]rcmgr.ResourceLimits{app: {Streams: 6}}
	for name, limits := range map[string][2]rcmgr.PartialLimitConfig{"server": {{ProtocolPeer: few}, {}}, "client": {{}, {ProtocolPeer: few}}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := testnet.New(t, 1)
				p := newPair(t, n.Host(0, limited(t, limits[0])), n.Host(rtt, limited(t, limits[1])))
				var handled atomic.Int32
				p.handle(t, ProtocolConfig{}, func(s network.Stream) {
					handled.Add(1)
					time.Sleep(rtt)
					echo(s)
				})
				began := time.Now()
				var wg sync.WaitGroup
				for range calls {
					wg.Go(func() { assert.NoError(t, p.ask(t.Context())) })
				}
				wg.Wait()
				require.EqualValues(t, calls, handled.Load())
				require.Less(t, time.Since(began), 2*calls/6*2*rtt, "twice what six streams need")
			})
		})
	}
}

func TestDoGivesUpOnAProtocolThatIsBlocked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, none := testnet.New(t, 1), map[protocol.ID]rcmgr.ResourceLimits{app: {Streams: rcmgr.BlockAllLimit}}
		p := newPair(t, n.Host(0, limited(t, rcmgr.PartialLimitConfig{Protocol: none})), n.Host(rtt))
		p.handle(t, ProtocolConfig{}, echo)
		requireReset(t, p.ask(within(t, time.Minute)), network.StreamResourceLimitExceeded)
	})
}

func TestHandlersResetCodeIsNotTakenForTheHosts(t *testing.T) {
	for _, code := range []network.StreamErrorCode{network.StreamProtocolNegotiationFailed, network.StreamResourceLimitExceeded} {
		forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
			simulated(t, func(t *testing.T, p *pair) {
				var runs atomic.Int32
				p.handle(t, config, func(s network.Stream) {
					runs.Add(1)
					s.ResetWithError(code)
				})
				requireReset(t, p.cli.Do(t.Context(), p.to, app, exchangeOnce), code)
				require.EqualValues(t, 1, runs.Load())
				require.Less(t, p.cli.Rate(p.to, app), 1e6)
			}, WithCapacity(100))
		})
	}
}

func TestNewSenderIsNotHeldBack(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, config, discard)
			for _, silence := range []time.Duration{time.Second, 10 * time.Second, 5 * time.Minute} {
				time.Sleep(silence)
				began := time.Now()
				var wg sync.WaitGroup
				for range 20 {
					wg.Go(func() {
						s := p.open(t)
						for range 5 {
							send(t, s, nil)
						}
						assert.NoError(t, s.Close())
					})
				}
				wg.Wait()
				require.Less(t, time.Since(began), rtt+5*time.Millisecond, "after %v", silence)
			}
		}, WithCapacity(1e4))
	})
}

func TestConfirmedWriteIsResumedAfterATimeout(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		got := make(chan []byte, 1)
		p.handle(t, ProtocolConfig{Framing: Delimited, Confirm: true}, func(s network.Stream) {
			all, _ := io.ReadAll(s)
			got <- all
			s.Close()
		})
		exhaust(p.srv)
		time.AfterFunc(40*time.Second, func() { assert.NoError(t, p.srv.SetCapacity(10)) })
		s, message, timeouts := p.open(t), delimit(make([]byte, 2<<20)), 0
		for rest := message; ; timeouts++ {
			require.NoError(t, s.SetWriteDeadline(time.Now().Add(time.Second)))
			n, err := s.Write(rest)
			if rest = rest[n:]; err == nil {
				break
			}
			requireTimeout(t, err)
		}
		require.NoError(t, s.Close())
		require.Equal(t, message, <-got)
		require.Greater(t, timeouts, 30)
		require.Positive(t, p.cli.Stats().Refused)
	})
}

func TestUploadGoesOnWhileItsReplyIsUnread(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		reply := make([]byte, 3<<20)
		p.handle(t, ProtocolConfig{Framing: Delimited}, func(s network.Stream) {
			var wg sync.WaitGroup
			wg.Go(func() { _, _ = s.Write(reply) })
			_, _ = io.Copy(io.Discard, s)
			wg.Wait()
			s.Close()
		})
		s := p.open(t)
		require.NoError(t, s.SetDeadline(time.Now().Add(time.Minute)))
		for range 1000 {
			send(t, s, nil)
		}
		require.NoError(t, s.CloseWrite())
		got, err := io.ReadAll(s)
		require.NoError(t, err)
		require.Len(t, got, len(reply))
	}, WithCapacity(200))
}
