package congestion

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// usualGoroutines is the most that a member has, unless it needs more to want its share.
const usualGoroutines = 32

// settle gives the backlogged members 5 s or five turns, and then checks what
// docs/performance.md promises. The room keeps a crowd's first messages for up to four
// turns, and those on long-lived streams, which it cannot hand back, for a turn each.
func (c *crowd) settle(phase string, backlogged, light []*member) {
	c.t.Helper()
	capacity := c.srv.Stats().Capacity
	turn := time.Duration(float64(len(backlogged)) / capacity * float64(time.Second))
	turns := 5
	if c.config.Framing != PerStream {
		turns += usualGoroutines
	}
	time.Sleep(max(5*time.Second, time.Duration(turns)*turn))
	f := c.measure(max(3*time.Second, 8*turn))

	jain, tail := stats.Jain(f.ratesOf(backlogged)), f.delayTail(light)
	c.t.Logf("%-8s used %5.1f%%  turned away %.2f%%  Jain %.4f  light p99 +%3d ms  waiting %d",
		phase, 100*f.rate/capacity, 100*f.turnedAway, jain, tail.Milliseconds(), f.mostWaiting)
	assert.GreaterOrEqual(c.t, f.rate, 0.9*capacity, "%s: rate", phase)
	assert.LessOrEqual(c.t, f.turnedAway, 0.01, "%s: turned away", phase)
	if c.config.Framing == PerStream { // a held message counts each time that it is tried
		assert.Less(c.t, f.policed, 0.001, "%s: policed", phase)
	}
	assert.GreaterOrEqual(c.t, jain, 0.98, "%s: fairness of %.1f", phase, f.ratesOf(backlogged))
	assert.LessOrEqual(c.t, tail, 200*time.Millisecond, "%s: light clients", phase)
	assert.LessOrEqual(c.t, float64(f.mostWaiting), max(capacity, float64(len(backlogged)))/5, "%s: waiting", phase) // of a second or a turn
}

// addBacklogged adds n members with enough goroutines to want more than share.
func (c *crowd) addBacklogged(n int, share float64) []*member {
	members := c.connect(n, habit{})
	for _, m := range members {
		m.workers = max(1+c.rng.IntN(usualGoroutines), 1+int(2*share*m.rtt.Seconds()))
	}
	return start(members)
}

func TestCrowdSettles(t *testing.T) {
	scale.Heavy(t)
	type scenario struct {
		clients, size int
		capacity      float64
		framing       Framing
	}
	scenarios := []scenario{
		{1, 1, 100, PerStream},
		{40, 4000, 200, PerStream},
		{100, 1, 50, PerStream},
		{24, 24, 300, Delimited},
	}
	if scale.Full() {
		for _, framing := range []Framing{PerStream, Delimited} {
			scenarios = append(scenarios,
				scenario{1, 100, 1000, framing}, scenario{4, 4, 50, framing}, scenario{130, 130, 300, framing},
				scenario{500, 5, 50, framing}, scenario{500, 50_000, 500, framing}, scenario{100, 100, 5000, framing},
				scenario{500, 500, 5000, framing})
		}
	}
	for _, s := range scenarios {
		t.Run(fmt.Sprintf("%d clients N=%d capacity %v %s", s.clients, s.size, s.capacity, s.framing), func(t *testing.T) {
			withCrowd(t, func(_ *testing.T, c *crowd) {
				c.handle(ProtocolConfig{Framing: s.framing}, func(network.Stream) {})
				few := (s.clients + 3) / 4
				light := c.add(s.clients/10, habit{rate: s.capacity / float64(s.clients) / 8})
				first := c.addBacklogged(few, s.capacity/float64(few))
				c.settle("start", first, light)

				rest := c.addBacklogged(s.clients-few, s.capacity/float64(s.clients))
				all := slices.Concat(first, rest)
				c.settle("arrival", all, light)

				stop(rest)
				time.Sleep(time.Duration(float64(s.clients) / s.capacity * float64(time.Second))) // the turn that was booked
				c.settle("leaving", first, light)

				stop(c.members)
				time.Sleep(40 * time.Second)
				start(c.members)
				c.settle("spike", all, light)
			}, WithCapacity(s.capacity), WithNetworkSize(s.size))
		})
	}
}

func TestWhatLightSendersLeaveGoesToTheOthers(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		light := c.add(10, habit{rate: 5})
		heavy := c.addBacklogged(2, 100)
		c.settle("mixed", heavy, light)
		f := c.measure(10 * time.Second)
		require.InEpsilon(t, 5, f.meanRate(light), 0.15)
		require.InEpsilon(t, 75, f.meanRate(heavy), 0.1)
	}, WithCapacity(200))
}

func TestAdmissionsKeepToCapacityAndBurst(t *testing.T) {
	scale.Heavy(t)
	const capacity = 200
	for _, law := range []Law{Share, Paper} {
		t.Run(law.String(), func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				starts := make(chan time.Time, 10*capacity)
				c.handle(ProtocolConfig{}, func(network.Stream) { starts <- time.Now() })
				c.add(20, habit{workers: 8})
				start(plain(c.connect(5, habit{workers: 8})))
				time.Sleep(5 * time.Second)
				stop(c.members)

				// A bucket that leaks at the capacity never holds more than the burst.
				require.Greater(t, len(starts), 2*capacity)
				burst := capacity/10.0 + 1
				level, last := 0.0, time.Time{}
				for range len(starts) {
					at := <-starts
					level, last = max(level-capacity*at.Sub(last).Seconds(), 0)+1, at
					require.LessOrEqual(t, level, burst+0.01)
				}
			}, WithCapacity(capacity), WithLaw(law))
		})
	}
}

func TestCapacityAndSizeChangeWhileRunning(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		members := c.addBacklogged(12, 400/12)
		c.settle("start", members, nil)
		for _, capacity := range []float64{400, 60} {
			require.NoError(t, c.srv.SetCapacity(capacity))
			require.NoError(t, c.srv.SetNetworkSize(int(capacity*capacity)))
			c.settle(fmt.Sprint(capacity), members, nil)
			require.InEpsilon(t, capacity, c.measure(3*time.Second).rate, 0.05)

			got := c.srv.Stats()
			require.Equal(t, capacity*capacity, got.NetworkSize)
			require.InEpsilon(t, capacity, got.Load, 0.1)
			require.InEpsilon(t, 12, got.Senders, 0.15)
			require.InEpsilon(t, got.Share, members[0].cli.Rate(c.host.ID(), app), 0.15)
		}
	}, WithCapacity(100))
}

func TestPaperLawSettlesOnRealHosts(t *testing.T) {
	scale.Heavy(t)
	for _, framing := range []Framing{PerStream, Delimited} {
		t.Run(framing.String(), func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				c.handle(ProtocolConfig{Framing: framing}, func(network.Stream) {})
				members := c.add(20, habit{workers: 4, rtt: 20 * time.Millisecond})
				first := c.measure(2 * time.Second)
				time.Sleep(40 * time.Second)
				f := c.measure(15 * time.Second)
				t.Logf("turned away %.0f%% at first and %.0f%% later, at %.0f a second", 100*first.turnedAway, 100*f.turnedAway, f.rate)
				require.Less(t, f.turnedAway, 0.15)
				require.InDelta(t, 80, f.rate, 20)
				require.Greater(t, slices.Min(f.ratesOf(members)), f.meanRate(members)/2, "weak fairness")
			}, WithCapacity(100), WithLaw(Paper), WithWindow(8))
		})
	}
}

// The parameters are the guide's.
func TestPaperLawKeepsFewSendersBusyWithFewSlots(t *testing.T) {
	scale.Heavy(t)
	few := PaperParams{Slots: 8, Low: 5, High: 6.8, Tolerance: 0.25, Ceiling: 1}
	for params, used := range map[PaperParams][2]float64{DefaultPaperParams(): {45, 51}, few: {70, 100}} {
		withCrowd(t, func(t *testing.T, c *crowd) {
			c.add(8, habit{workers: 4, rtt: 20 * time.Millisecond})
			rate := c.measure(10 * time.Second).rate
			t.Logf("σ = %d: %.0f a second", params.Slots, rate)
			require.GreaterOrEqual(t, rate, used[0])
			require.LessOrEqual(t, rate, used[1])
		}, WithCapacity(100), WithLaw(Paper), WithPaperParams(params))
	}
}

func TestEstimatorsGiveTheNetworkSize(t *testing.T) {
	scale.Heavy(t)
	const n = 64
	for name, estimator := range map[string]SizeEstimator{"nearest ID": NearestID, "table": SizeTable} {
		t.Run(name, func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				before := c.srv.Stats().NetworkSize
				members := c.add(n, habit{workers: 2})
				c.settle("start", members, nil)
				// The paper promises only a polynomial of n, which is all that Δ needs.
				size := c.srv.Stats().NetworkSize
				require.Greater(t, size, max(before, n/8))
				require.Less(t, size, float64(n*n*n))
			}, WithCapacity(100), WithSizeEstimator(estimator))
		})
	}
}

func TestSmallNetworkWithSlowLinksSettles(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(_ *testing.T, c *crowd) {
		c.settle("start", c.add(4, habit{workers: 32, rtt: 350 * time.Millisecond}), nil)
	}, WithCapacity(100), WithNetworkSize(4))
}

func TestNoQueueHidesInOneWayStreams(t *testing.T) {
	scale.Heavy(t)
	const capacity = 300
	withCrowd(t, func(t *testing.T, c *crowd) {
		c.handle(ProtocolConfig{Framing: Delimited}, nil)
		members := c.connect(4, habit{workers: 1, send: func(ctx context.Context, m *member) error {
			return m.onStream(ctx, func(s network.Stream) (err error) {
				for err == nil {
					_, err = s.Write(delimit(nil))
				}
				return err
			})
		}})
		heavy := members[0].host.ID()
		c.restart(WithCapacity(capacity), WithWeights(func(p peer.ID) float64 { return max(1, map[peer.ID]float64{heavy: 7}[p]) }))
		c.srv.SetStreamHandler(app, discard)
		start(members)
		time.Sleep(10 * time.Second)
		f := c.measure(5 * time.Second)
		require.InEpsilon(t, 0.7*capacity, f.rates[members[0]], 0.05)
		require.InEpsilon(t, 0.1*capacity, f.meanRate(members[1:]), 0.05)

		queued := -float64(c.srv.Stats().Admitted)
		for _, m := range members {
			sent := m.cli.Stats()
			queued += float64(sent.Sent - sent.Refused)
		}
		require.Less(t, queued, capacity/5.0)
	})
}
