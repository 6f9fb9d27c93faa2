package control

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sluice-p2p/sluice/internal/scale"
)

func idleGovernor(capacity float64) *Governor {
	return NewGovernor(DefaultShareParams(capacity, defaultWindow), MaxWait, NewSketch(SketchSize))
}

func drawRequest(t *rapid.T, cost, weight float64) *Request {
	flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
	return &Request{
		Ping:   Ping{Rate: hostileFloat.Draw(t, "rate"), Backlogged: flag("backlogged"), Stale: flag("stale")},
		Sender: rapid.Uint64Max(9).Draw(t, "sender"), Cost: cost, Weight: weight,
		Stock: flag("stock"), Trusted: flag("trusted"),
	}
}

// Whatever senders report, the cost that starts in any interval is within the
// capacity plus the burst, and the share stays between its limits.
func TestNoReportBreaksTheBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := math.Pow(10, rapid.Float64Range(0, 3).Draw(t, "log capacity"))
		largest := rapid.Float64Range(1, 5).Draw(t, "largest cost")
		g := idleGovernor(capacity)
		var now time.Duration
		var starts []message
		for range 100 {
			now += fromSeconds(rapid.Float64Range(0, 1).Draw(t, "gap") / capacity)
			r := drawRequest(t, rapid.Float64Range(1, largest).Draw(t, "cost"), 1)
			v := g.Admit(now, r)
			require.True(t, v.Share <= capacity && v.Share > 0.99/g.law.params.MaxTurn.Seconds(), "share %g", v.Share)
			if v.Outcome == Admitted {
				starts = append(starts, message{made: now + v.Wait, cost: r.Cost})
			}
		}

		slices.SortFunc(starts, func(a, b message) int { return cmp.Compare(a.made, b.made) })
		c := crowd{capacity: capacity}
		for _, m := range starts {
			c.now = m.made
			c.start(&Request{Cost: m.cost}, m.cost)
		}
		require.LessOrEqual(t, c.mostExcess, burstBound(capacity, largest))
	})
}

func TestGovernorRecoversFromAnyHistory(t *testing.T) {
	scale.Heavy(t)
	rapid.Check(t, func(t *rapid.T) {
		g := idleGovernor(20)
		var now time.Duration
		for range rapid.IntRange(1, 30).Draw(t, "events") {
			now += time.Duration(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "jump"))
			cost := LimitCost(hostileFloat.Draw(t, "cost"))
			r := drawRequest(t, cost, LimitWeight(hostileFloat.Draw(t, "weight")))
			switch rapid.IntRange(0, 3).Draw(t, "event") {
			case 0:
				g.Yield(now, cost)
			case 1:
				g.Surcharge(now, r, cost)
			case 2:
				g.SetParams(DefaultShareParams(rapid.Float64Range(0.5, 1e9).Draw(t, "capacity"), defaultWindow))
			}
			v := g.Admit(now, r)
			require.True(t, v.Share > 0 && v.Share <= g.law.params.Ceiling && v.Wait >= 0, "%+v", v)
		}

		c := newCrowd(1, 20, defaultWindow)
		c.governor, c.serverSkew = g, now
		c.setCapacity(20)
		c.add(10, sender{workers: 8})
		c.run(5 * g.law.params.MaxTurn)
		f, limit := c.figures(settleTime), required
		limit.held = 2 * minRoom / c.capacity
		require.True(t, worst(f, limit) == limit, "%v", f)
	})
}

func TestBusyAndTrustedRequests(t *testing.T) {
	g := idleGovernor(1000)
	require.Equal(t, Refused, g.Admit(0, &Request{Cost: 1, Weight: 1, Busy: true}).Outcome)

	for trusted, want := range map[bool]Outcome{false: Policed, true: Refused} {
		g, outcomes := idleGovernor(1000), map[Outcome]int{}
		for now := time.Duration(0); now < 5*time.Second; now += time.Second / 4000 {
			outcomes[g.Admit(now, &Request{Cost: 1, Weight: 1, Stock: true, Trusted: trusted}).Outcome]++
		}
		require.InEpsilon(t, 5000, outcomes[Admitted], 0.05)
		require.InEpsilon(t, 15_000, outcomes[want], 0.2, "%v", outcomes)
	}
}

func TestAdmitAllocatesNothing(t *testing.T) {
	g, now := idleGovernor(1000), time.Duration(0)
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		now += time.Second / 3000
		g.Admit(now, &Request{Sender: uint64(now) << 32, Cost: 1, Weight: 1})
	}))
}
