package control

import (
	"math"
	"time"
)

const (
	// quietPart is the concurrency below which a job is taken not to queue, as
	// a part of the estimated number of workers. Being under 1, it makes an
	// overestimate of the unloaded latency shrink with every probe.
	quietPart = 0.7
	// Routine probes are at least probeInterval apart, and take at most one part
	// in probeSpacing of the time.
	probeInterval, probeSpacing = 2 * time.Second, 8
	// surprise is the change in the limit that calls for an early probe.
	surprise = 0.25
)

// probe is a measurement of the unloaded latency.
type probe struct {
	limit   int // zero unless one is under way
	number  uint32
	wanted  int // jobs still to start
	pending int // and to finish
	latency moments
	start   time.Duration
	took    time.Duration // until its last job started
	suspect float64       // the latency that set off the limit, if this is the first since

	setLimit      float64       // the limit that it led to
	soonest, next time.Duration // when another may follow, and when one must
	unasked       float64       // jobs that have not queued since, of their own accord
}

func (f *Finder) startProbe(now time.Duration) {
	limit := math.Floor(max(quietPart*min(f.workers, f.throughput*f.base.mean()), 1))
	affordable := limit * inSeconds(probeInterval) / 2 / max(f.base.mean(), minLatency)
	f.probe = probe{
		limit:  int(limit),
		number: f.probe.number + 1,
		wanted: int(within(affordable, minSamples, f.samplesNeeded())),
		start:  now,
		next:   now + max(minHang, fromSeconds((8+f.samplesNeeded())*f.target())), // gives up on stragglers
	}
}

// sample shows the probe a job that has finished.
func (f *Finder) sample(now time.Duration, j *Job, seconds float64, quiet bool) {
	p := &f.probe
	if j.probe == p.number {
		p.pending--
	}
	if j.probe == p.number && quiet {
		p.latency.add(seconds)
		// Jobs that are longer than was thought imply more workers.
		if n := p.latency.count; n >= 2 {
			p.limit = int(within(quietPart*f.throughput*p.latency.mean(), 1, float64(p.limit)+n))
		}
	}
	if p.wanted == 0 && (p.pending == 0 || now > p.next) {
		f.endProbe(now)
	}
}

func (f *Finder) endProbe(now time.Duration) {
	p := &f.probe
	p.limit, p.soonest, p.next = 0, now+p.took, now+max(probeInterval, probeSpacing*p.took)
	f.epoch = epoch{start: now}
	// A change beyond the noise replaces the base, and is checked again soon.
	noise := 3 * max(p.latency.deviation(), f.base.deviation()) / math.Sqrt(max(p.latency.count, 1))
	moved := p.latency.count > 0 && math.Abs(p.latency.mean()-f.base.mean()) > noise+f.base.mean()/8
	// Jobs that are all alike show that the base's spread came from queueing.
	alike := p.latency.count >= minSamples && p.latency.deviation() < (f.base.deviation()-f.base.mean()/8)/8
	if moved || alike {
		f.base = moments{}
	}
	if moved || alike || p.suspect > 0 {
		p.next = p.soonest
	}
	f.base.keep(2 * f.samplesNeeded())
	f.base.merge(p.latency)

	f.workers = max(f.throughput*f.base.mean(), 1)
	p.setLimit = max(f.throughput*f.target(), 1)
	f.limit = max(f.limit, p.setLimit)
	if p.suspect > 0 && p.suspect < latencyRoom*f.base.mean() { // jobs had become longer, and had not queued
		f.lift()
	}
}
