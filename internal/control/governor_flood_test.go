package control

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sluice-p2p/sluice/internal/scale"
)

// flooders are the ways in which a peer can fail to cooperate.
var flooders = []struct {
	name string
	like sender
}{
	{"stock", sender{stock: true}},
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
	// Flooders are policed once they have spent their burst, which then has to drain.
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
			t.Logf("%s: least %.1f%%, mean %.1f%%, refused %.2f%%", what, 100*least, 100*mean, 100*fraction(honest, Refused, Policed))
			assert.Greater(t, least, 0.9, what)
			assert.Greater(t, mean, 0.97, what)
			assert.Less(t, fraction(honest, Refused, Policed), required.turnedAway, what)
			assert.LessOrEqual(t, c.mostExcess, burstBound(l.capacity, 1), what)
		}
	}
}

// Until they are policed, flooders look like honest senders in a burst.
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
			refused := fraction(honest, Refused, Policed)
			t.Logf("%s, %d peers: refused %.2f%%", flooder.name, peers, 100*refused)
			assert.Less(t, refused, required.turnedAway, "%s, %d peers", flooder.name, peers)
		}
	}
}

func TestFloodOutgrowsSketch(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range scale.Pick([]int{2000}, []int{2000, 5000, 10_000, 20_000}) {
		for _, size := range scale.Pick([]int{1 << 10, SketchSize}, []int{3 << 10, 12 << 10, SketchSize, 96 << 10}) {
			c := newCrowd(1, 5000, defaultWindow)
			c.restart(size)
			honest, least, mean := c.flood(peers, sender{stock: true})
			what := fmt.Sprintf("%d peers, %d KiB", peers, size>>10)
			t.Logf("%s: least %.1f%%, mean %.1f%%, policed %.3f%%", what, 100*least, 100*mean, 100*fraction(honest, Policed))
			assert.Less(t, fraction(honest, Policed), 0.001, what)
			if size >= 4*peers {
				assert.Greater(t, least, 0.9, what)
			}
		}
	}
}

func TestStockPeersGetTheirShare(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range []int{20, 400} {
		c := newCrowd(1, 300, defaultWindow)
		share, tenth := c.capacity/float64(peers), peers/10
		polite := c.add(tenth, sender{stock: true, rate: 0.8 * share})
		eager := c.add(tenth, sender{stock: true, rate: 2 * share})
		c.flood(peers-2*tenth, sender{stock: true})

		assert.Less(t, fraction(polite, Refused, Policed), 0.01, "%d peers", peers)
		// The tolerance lets an eager one get a dozen messages ahead.
		ahead := toleratedMessages / (c.now - c.since).Seconds()
		assert.Greater(t, c.meanRate(eager), 0.95*c.fairShare(), "%d peers", peers)
		assert.Less(t, c.meanRate(eager), 1.1*c.fairShare()+ahead, "%d peers", peers)
	}
}

func TestStockPeersAloneShareTheCapacity(t *testing.T) {
	scale.Heavy(t)
	for _, peers := range []int{1, 10, 200} {
		c := newCrowd(1, 300, defaultWindow)
		for i := range peers {
			c.add(1, sender{stock: true, rate: float64(2+i%8) * c.capacity / float64(peers)})
		}
		c.run(2 * settleTime)
		f := c.figures(settleTime)
		assert.Greater(t, f.used, 0.95, "%d peers: %v", peers, f)
		assert.Greater(t, f.jain, 0.97, "%d peers: %v", peers, f)
	}
}

func TestHonestSendersAreNotPoliced(t *testing.T) {
	for _, l := range loads(7, 8) {
		c := newCrowd(1, l.capacity, defaultWindow)
		c.jitter = l.rtt / 4
		c.add(l.senders, sender{rtt: l.rtt, workers: l.workers})
		c.run(max(settleTime, 3*c.fairTurn()))
		c.measure(max(settleTime, 10*c.fairTurn()))
		assert.Less(t, fraction(c.senders, Policed), 0.001, "%+v", l)
	}
}
