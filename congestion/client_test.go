package congestion

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

func TestRefusalReachesEverySender(t *testing.T) {
	senders := map[string]func(network.Stream) error{
		"request":    request,
		"close only": network.Stream.Close,
		"read only": func(s network.Stream) error {
			_, err := s.Read(make([]byte, 1))
			return err
		},
		"write and close": func(s network.Stream) error {
			_, _ = s.Write([]byte("report"))
			return s.Close()
		},
		"no reading": func(s network.Stream) error {
			_ = s.CloseRead()
			return s.Close()
		},
		"write past the window": func(s network.Stream) error {
			_, err := s.Write(make([]byte, 32<<20))
			return err
		},
	}
	for name, sender := range senders {
		t.Run(name, func(t *testing.T) {
			onEveryTransport(t, func(t *testing.T, p *pair) {
				p.handle(t, ProtocolConfig{}, func(network.Stream) { t.Error("a refused message reached the handler") })
				exhaust(p.srv)
				err := sender(p.open(t))
				require.ErrorIs(t, err, ErrOverloaded)
				var refusal *OverloadedError
				require.ErrorAs(t, err, &refusal)
				require.Greater(t, refusal.RetryAfter, time.Second)
				require.EqualValues(t, 1, p.srv.Stats().Refused)
				require.Equal(t, ClientStats{Sent: 1, Refused: 1, Edges: 1}, p.cli.Stats())
			}, WithMaxWait(0))
		})
	}
}

// Close wakes as the refusal is being taken in, on another goroutine.
func TestCloseMissesNoRefusal(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, discard)
		exhaust(p.srv)
		var wg sync.WaitGroup
		for range 50 {
			cli := newClient(t, p.clientHost, WithMaxSilence(time.Millisecond))
			wg.Go(func() {
				for range 20 {
					if s, err := cli.NewStream(t.Context(), p.to, app); assert.NoError(t, err) {
						assert.ErrorIs(t, s.Close(), ErrOverloaded)
					}
				}
			})
		}
		wg.Wait()
	}, WithMaxWait(0))
}

func TestDoDeliversEveryMessageOnce(t *testing.T) {
	const clients, messages = 20, 25
	for _, law := range []Law{Share, Paper} {
		simulated(t, func(t *testing.T, p *pair) {
			var mu sync.Mutex
			seen := make(map[string]int)
			p.handle(t, ProtocolConfig{}, func(s network.Stream) {
				defer s.Close()
				text, _ := io.ReadAll(s)
				mu.Lock()
				defer mu.Unlock()
				seen[string(text)]++
			})
			var wg sync.WaitGroup
			for c := range clients {
				h := p.net.Host(rtt)
				testnet.Connect(t, p.serverHost, h)
				cli := newClient(t, h, WithMaxWaiters(5))
				for m := range messages {
					wg.Go(func() {
						assert.NoError(t, cli.Do(t.Context(), p.to, app, func(s network.Stream) error {
							_, err := fmt.Fprint(s, c, m)
							return err
						}))
					})
				}
			}
			wg.Wait()
			time.Sleep(time.Second)
			require.NotZero(t, p.srv.Stats().Refused)
			mu.Lock()
			defer mu.Unlock()
			require.Len(t, seen, clients*messages)
			for text, times := range seen {
				require.Equal(t, 1, times, text)
			}
		}, WithLaw(law), WithCapacity(20))
	}
}

func TestDoDoesNotRepeatFailures(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		var calls atomic.Int32
		p.handle(t, ProtocolConfig{}, func(s network.Stream) {
			calls.Add(1)
			s.Reset()
		})
		err := p.ask(t.Context())
		require.ErrorIs(t, err, network.ErrReset)
		require.NotErrorIs(t, err, ErrOverloaded)
		require.EqualValues(t, 1, calls.Load())

		// A refusal by some other server is just the function's error.
		foreign := overloaded(time.Second)
		require.Equal(t, foreign, p.cli.Do(t.Context(), p.to, app, func(network.Stream) error { return foreign }))
	}, WithCapacity(100))
}

func TestDoEndsWithItsContext(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, func(s network.Stream) {
			<-t.Context().Done()
			s.Reset()
		})
		start := time.Now()
		err := p.ask(within(t, time.Second))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NotErrorIs(t, err, ErrOverloaded)

		exhaust(p.srv)
		err = p.ask(within(t, time.Second))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, ErrOverloaded)
		require.InDelta(t, 2*time.Second, time.Since(start), float64(2*rtt))
	}, WithCapacity(100))
}

func TestWaitingIsBoundedAndEndsOnClose(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.cli = newClient(t, p.clientHost, WithMaxWaiters(3))
		p.handle(t, ProtocolConfig{}, echo)
		exhaust(p.srv)
		require.ErrorIs(t, request(p.open(t)), ErrOverloaded)

		_, err := p.cli.TryNewStream(t.Context(), p.to, app)
		require.ErrorIs(t, err, ErrOverloaded)
		require.ErrorIs(t, p.cli.Wait(within(t, time.Second), p.to, app), context.DeadlineExceeded)

		errs := make(chan error)
		for range 3 {
			go func() { errs <- p.ask(t.Context()) }()
		}
		synctest.Wait()
		require.Equal(t, 3, p.cli.Stats().Waiting)
		_, err = p.cli.NewStream(t.Context(), p.to, app)
		require.ErrorIs(t, err, ErrOverloaded)

		require.NoError(t, p.cli.Close())
		for range 3 {
			require.ErrorIs(t, <-errs, ErrClosed)
		}
		require.ErrorIs(t, p.ask(t.Context()), ErrClosed)
		require.Zero(t, p.cli.Stats().Waiting)
	}, WithMaxWait(0))
}

func TestRetryAfterIsTheNextTurn(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		require.NoError(t, p.ask(t.Context()))
		require.InEpsilon(t, 2, p.cli.Rate(p.to, app), 0.5)
		var refusal *OverloadedError
		for range 100 {
			s, err := p.cli.TryNewStream(t.Context(), p.to, app)
			if errors.As(err, &refusal) {
				break
			}
			require.NoError(t, s.Reset())
		}
		require.NotNil(t, refusal)
		start := time.Now()
		require.NoError(t, p.cli.Wait(t.Context(), p.to, app))
		require.Equal(t, refusal.RetryAfter, time.Since(start))
		s, err := p.cli.TryNewStream(t.Context(), p.to, app)
		require.NoError(t, err, "Wait must leave the turn")
		s.Reset()
	}, WithCapacity(2))
}

func TestEdgesAreForgotten(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		cli := newClient(t, p.clientHost, WithMaxEdges(2))
		for range 3 {
			h := p.net.Host(0)
			newServer(t, h, WithCapacity(100)).SetStreamHandler(app, echo)
			testnet.Connect(t, h, p.clientHost)
			require.NoError(t, cli.Do(t.Context(), h.ID(), app, request))
		}
		require.Equal(t, 2, cli.Stats().Edges)
		time.Sleep(2 * time.Minute)
		require.Zero(t, cli.Stats().Edges)
	})
}

func TestPlainServerIsNotPaced(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			require.NoError(t, p.cli.Configure(app, config))
			p.serverHost.SetStreamHandler(app, echo)
			time.Sleep(time.Second)
			start := time.Now()
			var wg sync.WaitGroup
			for range 100 {
				wg.Go(func() { assert.NoError(t, p.ask(t.Context())) })
			}
			wg.Wait()
			require.Less(t, time.Since(start), 3*rtt)
			require.Equal(t, math.Inf(1), p.cli.Rate(p.to, app))
		})
	})
}

func TestServerGainsAndLosesSluice(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.serverHost.SetStreamHandler(app, echo)
		require.NoError(t, p.ask(t.Context()))

		p.handle(t, ProtocolConfig{}, echo)
		require.NoError(t, p.ask(t.Context()))
		require.InEpsilon(t, 100, p.cli.Rate(p.to, app), 0.1)

		// The client has yet to hear of this, and picks the prefixed ID.
		require.NoError(t, p.srv.Close())
		p.serverHost.SetStreamHandler(app, echo)
		require.NoError(t, p.ask(t.Context()))
		require.Equal(t, math.Inf(1), p.cli.Rate(p.to, app))
	}, WithCapacity(100))
}

func TestNewStreamPrefersEarlierProtocols(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		p.serverHost.SetStreamHandler("/plain", echo)
		time.Sleep(time.Second)
		for want, ids := range map[protocol.ID][]protocol.ID{
			app:      {"/missing", app, "/plain"},
			"/plain": {"/missing", "/plain", app},
		} {
			s, err := p.cli.NewStream(t.Context(), p.to, ids...)
			require.NoError(t, err)
			require.Equal(t, want, s.Protocol())
			require.NoError(t, request(s))
			require.NoError(t, s.Close())
		}
		require.EqualValues(t, 1, p.srv.Stats().Admitted)
		_, err := p.cli.NewStream(t.Context(), p.to, "/missing")
		require.ErrorContains(t, err, "not supported")
		_, err = p.cli.NewStream(t.Context(), p.to)
		require.ErrorContains(t, err, "no protocol")
	}, WithCapacity(100))
}

func TestOneWayStreamsUseTheWholeShare(t *testing.T) {
	for _, streams := range []int{1, 2, 16} {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, ProtocolConfig{Framing: Delimited}, discard)
			var writers sync.WaitGroup
			for range streams {
				s := p.open(t)
				require.NoError(t, s.SetWriteDeadline(time.Now().Add(4*time.Second)))
				writers.Go(func() {
					for err := error(nil); err == nil; {
						_, err = s.Write(delimit(nil))
					}
				})
			}
			time.Sleep(2 * time.Second)
			before := p.srv.Stats().Admitted
			writers.Wait()
			require.InEpsilon(t, 2*500, p.srv.Stats().Admitted-before, 0.05, "%d streams", streams)
		}, WithCapacity(500))
	}
}
