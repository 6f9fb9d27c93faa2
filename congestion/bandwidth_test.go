package congestion

import (
	"context"
	"io"
	"math"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// pour is a handler that writes for as long as it can, in writes of the given size.
func pour(size int) network.StreamHandler {
	return func(s network.Stream) {
		defer s.Reset()
		for block, err := make([]byte, size), error(nil); err == nil; {
			_, err = s.Write(block)
		}
	}
}

// byteCount is an io.Writer that counts.
type byteCount struct{ atomic.Int64 }

func (c *byteCount) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

// download adds a member that reads on some streams for as long as it runs.
func (c *crowd) download(streams int, hasSluice bool) (*member, *byteCount) {
	got := new(byteCount)
	members := c.connect(1, habit{workers: streams, send: func(ctx context.Context, m *member) error {
		return m.onStream(ctx, func(s network.Stream) error {
			_, err := io.Copy(got, s)
			return err
		})
	}})
	if !hasSluice {
		plain(members)
	}
	return start(members)[0], got
}

// ratesOver returns the bytes a second that each count gains over d.
func ratesOver(d time.Duration, counts ...*byteCount) (rates []float64, total float64) {
	for _, c := range counts {
		c.Store(0)
	}
	time.Sleep(d)
	for _, c := range counts {
		rates = append(rates, float64(c.Load())/d.Seconds())
		total += rates[len(rates)-1]
	}
	return rates, total
}

func TestBandwidthIsSharedEquallyHoweverPeersAsk(t *testing.T) {
	scale.Heavy(t)
	for _, tc := range []struct {
		framing   Framing
		limit     float64
		writeSize int
	}{{PerStream, 400_000, 8 << 20}, {Delimited, 400_000, 3000}, {PerStream, 20_000, 100}} {
		withCrowd(t, func(t *testing.T, c *crowd) {
			c.handle(ProtocolConfig{Framing: tc.framing}, nil)
			c.srv.SetStreamHandler(app, pour(tc.writeSize))
			var counts []*byteCount
			for i, streams := range []int{1, 2, 12, 1, 5} {
				_, got := c.download(streams, i%2 == 0)
				counts = append(counts, got)
			}
			for _, limit := range []float64{tc.limit, tc.limit / 4, 2 * tc.limit} {
				require.NoError(t, c.srv.SetBandwidth(limit))
				time.Sleep(2 * time.Second)
				before := c.srv.Stats().BytesSent
				rates, total := ratesOver(3*time.Second, counts...)
				t.Logf("%+v: used %.1f%% of %v, Jain %.4f", tc, 100*total/limit, limit, stats.Jain(rates))
				require.InEpsilon(t, limit, total, 0.05)
				require.Greater(t, stats.Jain(rates), 0.99)
				require.Equal(t, limit, c.srv.Stats().Bandwidth)
				require.InEpsilon(t, 3*limit, c.srv.Stats().BytesSent-before, 0.05)
			}
		}, WithCapacity(100), WithBandwidth(tc.limit))
	}
}

func TestBandwidthFollowsWeightsAndSkipsWhoDoesNotRead(t *testing.T) {
	const limit = 500_000
	var heavy atomic.Value
	withCrowd(t, func(t *testing.T, c *crowd) {
		c.srv.SetStreamHandler(app, pour(64<<10))
		c.add(1, habit{workers: 1, send: func(ctx context.Context, m *member) error {
			return m.onBare(ctx, app, func(s network.Stream) error {
				_, err := s.Write([]byte{0})
				<-ctx.Done()
				return err
			})
		}})
		first, firstGot := c.download(1, false)
		_, secondGot := c.download(4, false)
		heavy.Store(first.host.ID())
		time.Sleep(12 * time.Second) // until the transport's buffer is full
		rates, _ := ratesOver(3*time.Second, firstGot, secondGot)
		require.InEpsilonSlice(t, []float64{0.75 * limit, 0.25 * limit}, rates, 0.05)
	}, WithBandwidth(limit), WithWeights(func(p peer.ID) float64 {
		if heavy.Load() == p {
			return 3
		}
		return 1
	}))
}

func TestShortReplyIsNotStuckBehindLongOnes(t *testing.T) {
	withCrowd(t, func(t *testing.T, c *crowd) {
		c.srv.SetStreamHandler(app, pour(1<<20))
		c.srv.SetStreamHandler(upkeep, echo)
		for range 20 {
			c.download(4, false)
		}
		asker := c.connect(1, habit{rtt: rtt})[0]
		for range 10 {
			time.Sleep(time.Second)
			began := time.Now()
			require.NoError(t, asker.onBare(t.Context(), upkeep, request))
			require.Less(t, time.Since(began), rtt+20*time.Millisecond)
		}
	}, WithBandwidth(100_000))
}

func TestWriteThatWaitsForBandwidthKeepsItsDeadline(t *testing.T) {
	forEveryFraming(t, func(t *testing.T, config ProtocolConfig) {
		simulated(t, func(t *testing.T, p *pair) {
			data := make([]byte, 30_000)
			for i := range data {
				data[i] = byte(i % 251)
			}
			streams := make(chan network.Stream, 1)
			p.handle(t, config, func(s network.Stream) { streams <- s })
			sender := p.open(t)
			s, began := <-streams, time.Now()

			require.NoError(t, s.SetWriteDeadline(began.Add(time.Second)))
			n, err := s.Write(data)
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.Equal(t, time.Second, time.Since(began))
			require.InEpsilon(t, 10_000, n, 0.15)

			require.NoError(t, s.SetWriteDeadline(time.Time{}))
			write(t, s, data[n:])
			require.NoError(t, s.CloseWrite())
			got, err := io.ReadAll(sender)
			require.NoError(t, err)
			require.Equal(t, data, got)
			s.Reset()
		}, WithBandwidth(10_000))
	})
}

func TestBadBandwidthIsAnError(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		for _, limit := range []float64{0, -1, math.NaN(), math.Inf(1)} {
			require.ErrorContains(t, p.srv.SetBandwidth(limit), "bandwidth")
			_, err := NewServer(p.serverHost, WithBandwidth(limit))
			require.ErrorContains(t, err, "bandwidth")
		}
		require.Zero(t, p.srv.Stats().Bandwidth)
	})
}
