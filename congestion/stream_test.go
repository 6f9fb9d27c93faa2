package congestion

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
)

// These tests check that a governed stream behaves as a plain one.

var framings = map[string]Framing{"per stream": PerStream, "delimited": Delimited, "marked": Marked}

func forEveryFraming(t *testing.T, test func(*testing.T, ProtocolConfig)) {
	for name, framing := range framings {
		t.Run(name, func(t *testing.T) { test(t, ProtocolConfig{Framing: framing}) })
	}
}

// send writes a message that is valid under every framing.
func send(tb testing.TB, s network.Stream, payload []byte) {
	tb.Helper()
	write(tb, s, delimit(payload))
	require.NoError(tb, Mark(s))
}

func requireTimeout(tb testing.TB, err error) {
	tb.Helper()
	var timeout net.Error
	require.ErrorAs(tb, err, &timeout)
	require.True(tb, timeout.Timeout())
}

func TestDataAndHalfClose(t *testing.T) {
	payload := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(payload)
	for _, law := range []Law{Share, Paper} {
		forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
			onEveryTransport(t, func(t *testing.T, p *pair) {
				p.handle(t, config, func(s network.Stream) {
					defer s.Close()
					assert.Equal(t, app, s.Protocol())
					all, err := io.ReadAll(s)
					assert.NoError(t, err)
					_, err = s.Write(all)
					assert.NoError(t, err)
				})
				s := p.open(t)
				require.Equal(t, app, s.Protocol())
				send(t, s, payload)
				require.NoError(t, s.CloseWrite())
				_, err := s.Write([]byte{0})
				require.Error(t, err)

				back, err := io.ReadAll(s)
				require.NoError(t, err)
				require.True(t, bytes.Equal(delimit(payload), back))
				require.NoError(t, s.Close())
				require.EqualValues(t, 1, p.srv.Stats().Admitted)
			}, WithLaw(law), WithCapacity(1e5))
		})
	}
}

func TestServerSpeaksFirstAndClosesItsSide(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		onEveryTransport(t, func(t *testing.T, p *pair) {
			got := make(chan []byte, 1)
			p.handle(t, config, func(s network.Stream) {
				defer s.Close()
				_, _ = s.Write([]byte("hello"))
				assert.NoError(t, s.CloseWrite())
				all, _ := io.ReadAll(s)
				got <- all
			})
			s := p.open(t)
			greeting, err := io.ReadAll(s)
			require.NoError(t, err)
			require.Equal(t, "hello", string(greeting))
			send(t, s, []byte("bye"))
			require.NoError(t, s.Close())
			require.Equal(t, delimit([]byte("bye")), <-got)
		}, WithCapacity(1e5))
	})
}

func TestResetCodesPassBothWays(t *testing.T) {
	const code = 42
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		onEveryTransport(t, func(t *testing.T, p *pair) {
			seen := make(chan error, 1)
			p.handle(t, config, func(s network.Stream) {
				defer s.ResetWithError(code)
				_, _ = s.Write([]byte{0})
				_, err := io.ReadAll(s)
				seen <- err
			})
			s := p.open(t)
			_, err := s.Read(make([]byte, 1))
			require.NoError(t, err)
			require.NoError(t, s.ResetWithError(code+1))
			requireReset(t, <-seen, code+1)
			_, err = s.Read(make([]byte, 1))
			require.ErrorIs(t, err, network.ErrReset)

			s = p.open(t)
			_, err = s.Read(make([]byte, 1))
			require.NoError(t, err)
			require.NoError(t, s.CloseWrite())
			_, err = io.ReadAll(s)
			requireReset(t, err, code)
			require.NotErrorIs(t, err, ErrOverloaded)
		}, WithCapacity(1e5))
	})
}

func TestReadDeadlineLeavesStreamUsable(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, config, func(s network.Stream) {
				assert.NoError(t, s.SetReadDeadline(time.Now().Add(time.Second)))
				_, err := s.Read(make([]byte, 1))
				assert.True(t, hostcompat.IsTimeout(err), err)
				assert.NoError(t, s.SetReadDeadline(time.Time{}))
				echo(s)
			})
			s, start := p.open(t), time.Now()
			require.NoError(t, s.SetDeadline(start.Add(2*time.Second)))
			_, err := s.Read(make([]byte, 1))
			requireTimeout(t, err)
			require.Equal(t, 2*time.Second, time.Since(start))

			require.NoError(t, s.SetDeadline(time.Time{}))
			send(t, s, []byte("late"))
			require.NoError(t, s.CloseWrite())
			back, err := io.ReadAll(s)
			require.NoError(t, err)
			require.Equal(t, delimit([]byte("late")), back)
		}, WithCapacity(100))
	})
}

func TestReplyResumesAfterWriteDeadline(t *testing.T) {
	reply := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(reply)
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, config, func(s network.Stream) {
				defer s.Close()
				assert.NoError(t, s.SetWriteDeadline(time.Now().Add(time.Second)))
				n, err := s.Write(reply)
				assert.True(t, hostcompat.IsTimeout(err), err)
				assert.NoError(t, s.SetWriteDeadline(time.Time{}))
				_, err = s.Write(reply[n:])
				assert.NoError(t, err)
			})
			s := p.open(t)
			time.Sleep(2 * time.Second)
			back, err := io.ReadAll(s)
			require.NoError(t, err)
			require.True(t, bytes.Equal(reply, back))
		}, WithCapacity(100))
	})
}

func TestClosingInterruptsRead(t *testing.T) {
	for name, end := range map[string]func(network.Stream) error{
		"Close": network.Stream.Close, "CloseRead": network.Stream.CloseRead, "Reset": network.Stream.Reset,
	} {
		t.Run(name, func(t *testing.T) {
			forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
				simulated(t, func(t *testing.T, p *pair) {
					p.handle(t, config, func(s network.Stream) {
						<-t.Context().Done()
						s.Reset()
					})
					s, start := p.open(t), time.Now()
					time.AfterFunc(time.Second, func() { assert.NoError(t, end(s)) })
					_, err := s.Read(make([]byte, 1))
					require.ErrorIs(t, err, network.ErrReset)
					require.Equal(t, time.Second, time.Since(start))
				}, WithCapacity(100))
			})
		})
	}
}

func TestFeedbackOutlivesCloseReadAndDeadlines(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{Framing: Delimited, Confirm: true}, func(s network.Stream) {
			_, _ = s.Write([]byte("unwanted"))
			assert.NoError(t, s.SetWriteDeadline(time.Now()))
			discard(s)
		})
		s := p.open(t)
		time.Sleep(time.Second)
		require.NoError(t, s.SetReadDeadline(time.Now()))
		require.NoError(t, s.CloseRead())
		for range 20 {
			send(t, s, nil)
		}
		require.EqualValues(t, 20, p.srv.Stats().Admitted)
	}, WithCapacity(100))
}

func TestNoRoundTripIsAdded(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			p.handle(t, config, echo)
			time.Sleep(time.Second)
			start := time.Now()
			s := p.open(t)
			send(t, s, nil)
			_, err := s.Read(make([]byte, 1))
			require.NoError(t, err)
			require.Less(t, time.Since(start), rtt+5*time.Millisecond)
		}, WithCapacity(100))
	})
}
