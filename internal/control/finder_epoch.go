package control

import (
	"math"
	"time"
)

const (
	// minEpoch is the shortest time over which the finder sums its evidence.
	minEpoch = 100 * time.Millisecond
	// capacityTime is the time over which the capacity moves, in seconds: longer
	// than senders take to hear of it.
	capacityTime = 0.8
	// margin is how far the capacity is set above the throughput, to find out
	// whether there is more.
	margin = 0.05
	// noisyMargin is how many more margins jobs of exponential length need.
	noisyMargin = 1.5
	// maxRise is the furthest that it is ever set above the throughput.
	maxRise = 1.6
	// plunge is the excess of capacity over throughput that is cut without delay.
	plunge = 1.4
	// noisyJobs is how many jobs of exponential length give their rate within 15%.
	noisyJobs = 50
	// calmTime without a full house shows that the limit is no longer needed.
	calmTime = time.Minute
)

// epoch is the evidence since the limit was last set.
type epoch struct {
	start   time.Duration
	latency moments
	cost    float64
	beside  float64 // the sum of the jobs that ran at each one's start, itself included
	waited  float64 // seconds, by all jobs, for the limit
	full    bool    // some job had to wait
	// afterSlow means that the epoch before was far above the target.
	afterSlow bool
}

// endEpoch moves the limit and the capacity, and starts a probe if one is due.
func (f *Finder) endEpoch(now time.Duration) {
	e := f.epoch
	elapsed, latency, target := inSeconds(now-e.start), e.latency.mean(), f.target()
	// Handlers whose times vary show their rate only over many jobs.
	gain := min(e.latency.count/(noisyJobs*f.variation()), 1)
	f.epoch = epoch{start: now}
	if !f.limited() {
		f.watch(now, &e)
		return
	}
	f.throughput += (e.latency.count/elapsed - f.throughput) * gain / 2

	switch {
	case latency > target:
		// It falls no further than the workers last counted, since jobs may
		// just have become longer. Only a probe can tell.
		f.limit = max(f.limit*math.Pow(target/latency, gain), min(f.limit, f.workers))
	case e.full:
		// Two readings of Little's law must agree: the throughput may be a
		// burst, and the jobs may have started under an earlier limit.
		needed := target * min(e.latency.count/elapsed, e.beside/e.latency.sum)
		f.limit *= math.Pow(within(needed/f.limit, 1, 2), gain)
	case now-f.fullAt > calmTime && e.cost/elapsed < f.capacity/2:
		f.lift()
		return
	}
	f.steer(now, &e)

	if f.probe.unasked >= 2*f.samplesNeeded() && f.probe.next > f.probe.soonest {
		f.probe.unasked, f.probe.next = 0, max(f.probe.next, now+probeInterval)
	}
	// A limit is met in whole jobs, so one more or less is no surprise.
	moved := (f.limit + 1) / (f.probe.setLimit + 1)
	changed := max(moved, 1/moved, latency/target*f.limit/(f.limit+1)) > 1+surprise*(1+f.variation())
	if e.full && f.probe.limit == 0 && (now >= f.probe.next || changed && now >= f.probe.soonest) {
		f.startProbe(now)
	}
}

// watch starts limiting after two slow epochs. The first may have begun before
// the load did, so only the second shows the throughput.
func (f *Finder) watch(now time.Duration, e *epoch) {
	elapsed, latency := inSeconds(now-e.start), e.latency.mean()
	f.throughput = e.latency.count / elapsed
	// While the base rests on few jobs, it may just have drawn quick ones.
	doubt := 4 * e.latency.deviation() / math.Sqrt(max(min(f.base.count, e.latency.count), 1))
	f.epoch.afterSlow = latency > f.target()+doubt && f.throughput*latency >= 2
	if f.epoch.afterSlow && e.afterSlow {
		// A queue adds more to the mean than to the spread, so a wide spread
		// shows that the few jobs behind the base were quick ones.
		least := e.latency.deviation() / 2
		if f.base.count == 0 { // no job ran alone, so guess
			least = max(least, latency/4)
		}
		if f.base.count < minSamples && f.base.mean() < least {
			f.base = moments{}
			f.base.add(least)
		}
		f.limit, f.capacity = max(f.throughput*f.target(), 1), e.cost/elapsed
		f.workers, f.fullAt, f.generationAt = max(f.throughput*f.base.mean(), 1), now, now
		f.startProbe(now)
		f.probe.suspect = latency
	}
}

// steer moves the capacity on the evidence of an epoch that has ended.
func (f *Finder) steer(now time.Duration, e *epoch) {
	elapsed := inSeconds(now - e.start)
	done, latency := e.cost/elapsed, e.latency.mean()
	extra := margin * (1 + noisyMargin*f.variation())
	var aim float64
	if e.full {
		// The workers were busy. Aim to work off the jobs that wait for them.
		aim = done * (1 + extra - min(e.waited/e.latency.count/max(capacityTime, 4*f.target(), 2*f.turn), 0.25))
	} else {
		// They could do more: the longer that has been so, the more perhaps.
		most := (math.Ceil(f.limit) + 1) / max(latency, minLatency/2) * e.cost / e.latency.count
		aim = min(f.capacity*(1+extra+inSeconds(now-f.fullAt)/max(2*capacityTime, f.turn)), most)
		// Senders have to take up one rise before they get another.
		overdue := max(inSeconds(now-f.fullAt)-min(f.turn, 2*capacityTime), 0)
		rise := min(1+2*extra+overdue/(2*capacityTime), maxRise)
		aim = min(aim, max(f.capacity, rise*f.throughput*e.cost/e.latency.count))
	}
	settle := within(noisyJobs*f.variation()/f.throughput, capacityTime, 3*capacityTime)
	step := elapsed / settle
	if e.full && f.capacity > plunge*done && e.waited > e.latency.count*inSeconds(MaxWait)/4 {
		step = max(step, e.latency.count/(2*noisyJobs*f.variation())) // a queue is building fast
	}
	f.capacity += (aim - f.capacity) * min(step, 0.5)
}
