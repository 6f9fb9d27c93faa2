package control

import (
	"flag"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/internal/scale"
)

func drawMessage(t *rapid.T, cost, weight float64) *Message {
	flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
	peer := rapid.Uint64Max(9).Draw(t, "peer")
	return &Message{
		Origin: Origin{Sender: peer / 2, Peer: peer, Weight: weight, Trusted: peer == 0, Priority: flag("priority")},
		Ping: Ping{
			Rate: hostileFloat.Draw(t, "rate"), Backlogged: flag("backlogged"), Stale: flag("stale"),
			RoundTrip: time.Duration(rapid.Int64Min(0).Draw(t, "round trip")),
		},
		Cost: cost, Bytes: 1, Paced: flag("paced"), Refusable: flag("refusable"), OwnStream: flag("own stream"), Stalled: flag("stalled"),
		Timeout: time.Duration(rapid.Int64Range(0, 1e9).Draw(t, "timeout")),
	}
}

// Whatever senders report, under either law, each message gets one verdict, the
// room keeps its limits, and the cost that starts is within the capacity plus the burst.
func TestNoReportBreaksTheBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := newCrowd(1, math.Pow(10, rapid.Float64Range(0, 3).Draw(t, "log capacity")), defaultWindow)
		c.config.Places, c.config.Rand = rapid.IntRange(0, 20).Draw(t, "places"), c.rng
		kept := 0
		if rapid.Bool().Draw(t, "paper") {
			c.config.Paper = new(DefaultPaperParams())
			kept = c.config.Paper.Slots
		}
		c.restart()
		g, largest := c.governor, instalment(c.capacity)
		verdicts := map[*Message]int{}
		for range 100 {
			c.run(fromSeconds(rapid.Float64Range(0, 1).Draw(t, "gap") / c.capacity))
			m := drawMessage(t, rapid.Float64Range(0.5, largest).Draw(t, "cost"), 1)
			verdicts[m], m.Decided = 0, func() {
				if verdicts[m]++; m.Verdict == Admitted {
					c.start(m.Cost)
				}
				require.True(t, m.Feedback.Round > 0 || m.Feedback.Share > 0 && m.Feedback.Share <= c.capacity, "%+v", m.Feedback)
			}
			if g.Enter(c.now, m); m.Verdict == Admitted {
				m.Decided()
			}
			if c.advance(); m.Verdict == Undecided && rapid.Bool().Draw(t, "leaves") {
				g.Leave(c.now, m, Gone)
			}
			require.LessOrEqual(t, g.Waiting(), max(c.config.Places, kept))
		}
		c.run(time.Hour)
		for _, n := range verdicts {
			require.Equal(t, 1, n)
		}
		require.True(t, g.Idle())
		require.LessOrEqual(t, c.mostExcess, burstBound(c.capacity, largest))
	})
}

func TestGovernorRecoversFromAnyHistory(t *testing.T) {
	scale.Heavy(t)
	checks := flag.Lookup("rapid.checks").Value
	defer func(usual string) { require.NoError(t, checks.Set(usual)) }(checks.String())
	require.NoError(t, checks.Set(scale.Pick("25", "200")))
	rapid.Check(t, func(t *rapid.T) {
		c := newCrowd(1, 20, defaultWindow)
		g := c.governor
		for range rapid.IntRange(1, 30).Draw(t, "events") {
			c.serverSkew += time.Duration(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "jump"))
			m := drawMessage(t, LimitCost(hostileFloat.Draw(t, "cost")), LimitWeight(hostileFloat.Draw(t, "weight")))
			if rapid.IntRange(0, 3).Draw(t, "event") == 0 {
				g.SetCapacity(c.serverNow(), rapid.Float64Range(0.5, 1e9).Draw(t, "capacity"))
			}
			g.Enter(c.serverNow(), m)
			if g.Advance(c.serverNow()); m.Verdict == Undecided {
				g.Leave(c.serverNow(), m, TimedOut)
			}
			require.True(t, m.Feedback.Share > 0 && m.Feedback.Share <= g.capacity, "%+v", m.Feedback)
			g.Charge(c.serverNow(), &m.Job, LimitCost(hostileFloat.Draw(t, "charge")))
		}
		c.setCapacity(20)
		c.add(10, sender{workers: 8})
		c.run(20 * time.Minute)
		f, limit := c.figures(settleTime), required
		limit.held = 0.5
		require.True(t, worst(f, limit) == limit, "%v", f)
	})
}

// enter enters one message for each of the senders, and returns them.
func enter(g *Governor, like Message, senders ...uint64) (messages []*Message) {
	for _, sender := range senders {
		m := like
		m.Sender, m.Peer, m.Weight, m.Cost = sender, sender, 1, max(m.Cost, 1)
		g.Enter(0, &m)
		g.Advance(0)
		messages = append(messages, &m)
	}
	return messages
}

func verdictsOf(messages []*Message) (verdicts []Verdict) {
	for _, m := range messages {
		verdicts = append(verdicts, m.Verdict)
	}
	return verdicts
}

func TestFullRoomPushesOutWhoeverIsLast(t *testing.T) {
	for want, limit := range map[Verdict]func(*Config){
		NoPlace: func(c *Config) { c.Places = 3 },
		NoBytes: func(c *Config) { c.Bytes = 30 },
	} {
		c := newCrowd(1, 1, defaultWindow)
		limit(&c.config)
		c.restart()
		messages := enter(c.governor, Message{Bytes: 10}, 1, 1, 1, 1, 2, 3)
		require.Equal(t, []Verdict{Admitted, Undecided, want, want, Undecided, Undecided}, verdictsOf(messages))
		require.True(t, messages[2].Greedy)
	}
}

func TestHandlersAtTheirLimitStopOnlyStreams(t *testing.T) {
	c := newCrowd(1, 1000, defaultWindow)
	c.config.MaxHandlers = 1
	c.restart()
	messages := slices.Concat(enter(c.governor, Message{OwnStream: true}, 1, 2), enter(c.governor, Message{}, 3))
	require.Equal(t, []Verdict{Admitted, Undecided, Admitted}, verdictsOf(messages))
	c.governor.Finish(0, &messages[0].Job)
	c.governor.Advance(0)
	require.Equal(t, Admitted, messages[1].Verdict)
}

func TestLargeMessagesStartOneByOne(t *testing.T) {
	c := newCrowd(1, 100, defaultWindow)
	messages := enter(c.governor, Message{Cost: 1000}, 1, 2, 3)
	c.advance()
	c.run(time.Minute)
	for i, m := range messages {
		require.InDelta(t, 10*i, m.Waited.Seconds(), 0.1)
	}
}

func TestLineServesTheNewestOnlyOnceCallsGiveUp(t *testing.T) {
	var l Line[int]
	places := make([]Place[int], 4)
	for i := range places {
		places[i] = Place[int]{Value: &i, Since: time.Duration(i) * time.Second, MayGiveUp: i != 2}
		l.Add(&places[i])
	}
	const now = 5 * time.Second
	require.Equal(t, []int{0, 3}, []int{*l.Next(now), *l.Last(now)})
	l.GaveUp(now, &places[0])
	l.Remove(&places[0])
	require.Equal(t, []int{3, 1}, []int{*l.Next(now), *l.Last(now)})
	l.Remove(&places[1])
	require.Equal(t, 2, *l.Next(now), "a call that does not give up keeps its place")
}

func TestEmptyRoomAllocatesNothing(t *testing.T) {
	g, now, m := newCrowd(1, 1000, defaultWindow).governor, time.Duration(0), new(Message)
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		now += time.Second / 900
		*m = Message{Origin: Origin{Sender: uint64(now) << 32, Weight: 1}, Cost: 1}
		g.Enter(now, m)
		g.Finish(now, &m.Job)
	}))
	require.Equal(t, Admitted, m.Verdict)
}
