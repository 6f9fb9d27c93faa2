package control

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

// flooders are the ways in which a peer can fail to cooperate.
var flooders = []struct {
	name string
	like sender
}{
	{"plain", sender{plain: true}},
	{"deaf", sender{deaf: true}},
	{"understating", sender{deaf: true, lie: func(p *Ping) { *p = Ping{Rate: 1e-9} }}},
	{"overstating", sender{deaf: true, lie: func(p *Ping) { *p = Ping{Rate: math.Inf(1), Backlogged: true, Stale: true} }}},
	{"garbling", sender{deaf: true, lie: func(p *Ping) { p.Rate = math.NaN() }}},
}

// flood has a tenth of the peers send at 20 times their equal share, and returns
// the honest ones with the least and the mean part of that share that they kept.
func (c *crowd) flood(peers int, flooder sender) (honest []*sender, least, mean float64) {
	share := c.capacity / float64(peers)
	flooder.rate = 20 * share
	honest = c.add(peers-peers/10, sender{workers: 32})
	c.add(peers/10, flooder)
	c.run(max(settleTime, 5*c.fairTurn()))
	c.measure(max(settleTime, 40*c.fairTurn()))
	return honest, slices.Min(c.rates(honest)) / share, c.meanRate(honest) / share
}

func TestHonestSendersKeepTheirShareInFlood(t *testing.T) {
	scale.Heavy(t)
	for _, flooder := range flooders {
		for _, l := range scale.Pick(
			[]load{{capacity: 300, senders: 10}, {capacity: 300, senders: 200}},
			[]load{{capacity: 300, senders: 10}, {capacity: 300, senders: 200}, {capacity: 5000, senders: 200},
				{capacity: 300, senders: 2000}, {capacity: 5000, senders: 2000}},
		) {
			c := newCrowd(1, l.capacity, defaultWindow)
			honest, least, mean := c.flood(l.senders, flooder.like)
			what := fmt.Sprintf("%s, %d peers at %g a second", flooder.name, l.senders, l.capacity)
			t.Logf("%s: least %.1f%%, mean %.1f%%, refused %.2f%%", what, 100*least, 100*mean, 100*refused(honest))
			assert.Greater(t, least, 0.9, what)
			assert.Greater(t, mean, 0.97, what)
			assert.Less(t, refused(honest), required.turnedAway, what)
			assert.LessOrEqual(t, c.mostExcess, burstBound(l.capacity, 1), what)
		}
	}
}

// At first, flooders look like honest senders in a burst.
func TestStartOfFloodSparesHonestSenders(t *testing.T) {
	for _, flooder := range flooders {
		for _, peers := range []int{30, 120} {
			c := newCrowd(1, 300, defaultWindow)
			honest := c.add(peers, sender{workers: anyWorkers})
			c.run(settleTime)
			like := flooder.like
			like.rate = 20 * c.fairShare()
			c.add(peers/9, like)
			c.measure(settleTime)
			part := refused(honest)
			t.Logf("%s, %d peers: refused %.2f%%", flooder.name, peers, 100*part)
			assert.Less(t, part, required.turnedAway, "%s, %d peers", flooder.name, peers)
		}
	}
}

func TestFloodOutgrowsTheServersMemory(t *testing.T) {
	scale.Heavy(t)
	// A server with a part of the memory is outgrown by that part of the peers.
	shrink := scale.Pick(40, 1)
	for _, tc := range []struct {
		peers int
		kept  float64
	}{{20_000, 0.9}, {50_000, 0.9}, {200_000, 0.9}} {
		c := newCrowd(1, 5000/float64(shrink), defaultWindow)
		c.config.SketchSize, c.config.Places = SketchSize/shrink, DefaultPlaces/shrink
		c.restart()
		share := c.capacity / float64(tc.peers/shrink)
		honest := c.add(tc.peers/shrink*9/10, sender{workers: 2})
		c.add(tc.peers/shrink/10, sender{plain: true, rate: 20 * share})
		c.run(fromSeconds(6 / share))
		c.measure(fromSeconds(6 / share))
		t.Logf("%d peers: honest ones keep %.1f%%", tc.peers/shrink, 100*c.meanRate(honest)/share)
		assert.Greater(t, c.meanRate(honest)/share, tc.kept, "%d peers", tc.peers/shrink)
	}
}

func TestPlainPeersGetTheirShare(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range []int{20, 400} {
		c := newCrowd(1, 300, defaultWindow)
		share, tenth := c.capacity/float64(peers), peers/10
		polite := c.add(tenth, sender{plain: true, rate: 0.8 * share})
		eager := c.add(tenth, sender{plain: true, rate: 2 * share})
		c.flood(peers-2*tenth, sender{plain: true})

		assert.Less(t, refused(polite), 0.01, "%d peers", peers)
		ahead := idleCredit / (c.now - c.since).Seconds()
		assert.Greater(t, c.meanRate(eager), 0.95*c.fairShare(), "%d peers", peers)
		assert.Less(t, c.meanRate(eager), 1.1*c.fairShare()+ahead, "%d peers", peers)
	}
}

func TestPlainPeersAloneShareTheCapacity(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range []int{1, 10, 200} {
		c := newCrowd(1, 300, defaultWindow)
		for i := range peers {
			c.add(1, sender{plain: true, rate: float64(2+i%8) * c.capacity / float64(peers)})
		}
		c.run(2 * settleTime)
		f := c.figures(settleTime)
		assert.Greater(t, f.used, 0.95, "%d peers: %v", peers, f)
		assert.Greater(t, f.jain, 0.97, "%d peers: %v", peers, f)
	}
}

func TestAdoptersGetNoLessThanPlainPeers(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range []int{10, 130} {
		for _, plain := range []int{1, peers / 2, peers - 1} {
			c := newCrowd(1, 300, defaultWindow)
			adopters, others := c.add(peers-plain, sender{workers: 16}), c.add(plain, sender{workers: 16, plain: true})
			c.add(peers/5, sender{rate: 1})
			c.run(2 * settleTime)
			f := c.figures(4 * settleTime)
			what := fmt.Sprintf("%d of %d are plain: %v", plain, peers, f)
			t.Logf("%s; adopters get %.3f of that", what, c.meanRate(adopters)/c.meanRate(others))
			assert.Greater(t, c.meanRate(adopters), 0.99*c.meanRate(others), what)
			f.check(t, figures{used: 0.99, jain: 0.999, lightDelay: 20 * time.Millisecond, held: float64(16*plain+2*peers+10) / 300}, what)
		}
	}
}

func TestSubnetSharesItsShare(t *testing.T) {
	for _, plain := range []bool{false, true} {
		for _, peers := range []int{2, 20, 100} {
			c := newCrowd(1, 100, defaultWindow)
			outside := c.add(4, sender{workers: 16})
			inside := c.add(peers, sender{workers: 4, subnet: 7, plain: plain})
			c.run(4 * settleTime)
			c.measure(time.Minute)
			what := fmt.Sprintf("%d peers, plain %t", peers, plain)
			assert.InEpsilon(t, 20, c.meanRate(outside), 0.05, what)
			assert.InEpsilon(t, 20, c.meanRate(inside)*float64(peers), 0.1, what)
			assert.Greater(t, stats.Jain(c.rates(inside)), 0.95, what)
			assert.Zero(t, refused(c.senders), what)
		}
	}
}
