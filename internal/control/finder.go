package control

import (
	"math"
	"time"
)

const (
	// The latency to settle at is the unloaded one, times latencyRoom, plus
	// spreadRoom of its standard deviations. Handlers whose times vary need a
	// longer queue to stay busy, and can afford one: their tail is long anyway.
	latencyRoom, spreadRoom = 1.4, 1.6
	// minLatency is the least latency, in seconds, that is taken for more than
	// the scheduler's noise.
	minLatency = 1e-3
	// No mean is acted on before minSamples jobs. The unloaded latency is a mean
	// over baseSamples.
	minSamples, baseSamples = 4, 64

	// minHang is the shortest time after which a job is given up as hung.
	minHang = time.Second

	// Until a limit is met, coldJobs may run at once, or trustGain times as
	// many as have run well together. Otherwise a crowd could hand over minutes
	// of work before the first job had shown anything. Up to coldRoom more wait,
	// for up to coldWait.
	coldJobs, trustGain = 64, 4
	coldRoom, coldWait  = 4096, 2 * time.Second
)

// Finder finds the capacity of handlers that have a hidden limit, such as a pool
// of workers, from how long their jobs take.
//
// It sets no capacity until latency rises well above its unloaded value. Then it
// limits the jobs that run at once to what Little's law gives for a latency just
// above that value, so the workers stay busy and their queue short. The capacity
// is the rate at which that many jobs finish. A busy server never shows its
// unloaded latency, so now and then a probe runs fewer jobs than there are workers.
type Finder struct {
	limit    float64 // jobs at once
	capacity float64 // cost a second; +Inf if the handlers have shown no limit
	finished uint32  // counts jobs

	// Jobs count as running for two generations. One that is older has hung, or
	// serves a long-lived stream, and keeps its place no longer.
	generation   uint32
	generationAt time.Duration
	young, old   int

	base       moments // the latency of jobs that did not queue, in seconds
	throughput float64 // jobs a second, lately
	turn       float64 // seconds until senders act on a new capacity
	workers    float64 // as the latest probe counted them
	epoch      epoch
	probe      probe

	fullAt     time.Duration // when a job last had to wait
	finishedAt time.Duration // and when one last finished
}

// Job is a running handler.
type Job struct {
	generation uint32
	probe      uint32        // the number of the probe that it belongs to, or zero
	finished   uint32        // the Finder's count when it started
	beside     uint32        // and the jobs that were running
	quietFor   time.Duration // how long it ran with so few beside it that it did not queue
	waited     time.Duration
}

// NewFinder returns a finder that has met no limit.
func NewFinder() *Finder { return &Finder{limit: coldJobs, capacity: math.Inf(1)} }

// Capacity returns the cost a second that the handlers can take: +Inf if they
// have shown no limit.
func (f *Finder) Capacity() float64 { return f.capacity }

// Room returns how many jobs may wait for Free, and for how long.
func (f *Finder) Room() (jobs int, wait time.Duration) {
	if !f.limited() {
		return coldRoom, coldWait
	}
	wait = max(2*MaxWait, fromSeconds(2*f.target()))
	return int(min(max(f.limit, f.throughput*inSeconds(wait)*3/4), 1<<20)) + 1, wait
}

// Free reports whether a job may start.
func (f *Finder) Free(now time.Duration) bool {
	if now-f.generationAt > max(minHang, fromSeconds(8*f.target())) {
		f.generation, f.generationAt, f.young, f.old = f.generation+1, now, 0, f.young
	}
	limit := f.limit
	if f.probe.wanted > 0 {
		limit = float64(f.probe.limit)
	}
	if f.running() < limit {
		return true
	}
	f.fullAt, f.epoch.full = now, true
	return false
}

// Start notes a job that starts after waiting for Free. Its sender was told to
// send one every turn seconds.
func (f *Finder) Start(now, waited time.Duration, turn float64) Job {
	f.turn += (turn - f.turn) * gapGain
	if f.running() == 0 && now-f.finishedAt > minHang { // a rest says nothing of the throughput
		f.epoch = epoch{start: now}
	}
	j := Job{generation: f.generation, finished: f.finished, beside: uint32(f.running()), waited: waited}
	if f.quiet() || f.probe.wanted > 0 {
		j.quietFor = math.MaxInt64
	}
	if f.probe.wanted > 0 {
		if f.probe.wanted--; f.probe.wanted == 0 {
			f.probe.took, f.epoch = now-f.probe.start, epoch{start: now}
		}
		f.probe.pending++
		j.probe = f.probe.number
	}
	f.young++
	return j
}

// Pause frees a job's place while it waits for something other than the workers.
func (f *Finder) Pause(j *Job) { f.vacate(j) }

// Resume undoes Pause for a job that has run for the given time. It cannot
// wait, so it may pass the limit.
func (f *Finder) Resume(j *Job, ran time.Duration) {
	if j.generation = f.generation; !f.quiet() {
		j.quietFor = min(j.quietFor, ran)
	}
	f.young++
}

func (f *Finder) limited() bool { return !math.IsInf(f.capacity, 1) }

func (f *Finder) running() float64 { return float64(f.young + f.old) }

func (f *Finder) vacate(j *Job) {
	switch f.generation - j.generation {
	case 0:
		f.young--
	case 1:
		f.old--
	}
}

// Finish notes the end of a job that ran for the given time, pauses apart.
func (f *Finder) Finish(now time.Duration, j *Job, latency time.Duration, cost float64) {
	f.finished, f.finishedAt = f.finished+1, now
	if !f.limited() && !f.epoch.afterSlow {
		f.limit = max(f.limit, trustGain*float64(min(f.finished-j.finished, j.beside)))
	}
	f.vacate(j)
	if f.generation-j.generation == 1 { // the old jobs are queueing, and have not hung
		f.generationAt = now
	}
	seconds, quiet := inSeconds(latency), j.quietFor > latency-latency/8
	if f.generation-j.generation > 1 { // it took a worker, but its time would swamp the others'
		seconds, quiet = min(seconds, 4*f.target()), false
	}
	if f.probe.limit > 0 {
		if f.sample(now, j, seconds, quiet); f.probe.wanted > 0 || quiet {
			return
		}
	} else if quiet {
		f.base.add(seconds)
		f.base.keep(baseSamples)
		f.probe.unasked++
	}
	e := &f.epoch
	e.latency.add(seconds)
	e.cost += cost
	e.beside += float64(j.beside + 1)
	e.waited += inSeconds(j.waited)
	// Jobs that started together finish together, so it spans a round of them.
	round := min(e.latency.mean(), latencyRoom*f.target())
	if now-e.start >= max(minEpoch, fromSeconds(round)) && e.latency.count >= f.samplesNeeded() {
		f.endEpoch(now)
	}
}

func (f *Finder) lift() { f.limit, f.capacity = max(trustGain*f.limit, coldJobs), math.Inf(1) }

// target returns the latency to settle at, in seconds.
func (f *Finder) target() float64 {
	return max(latencyRoom*f.base.mean()+spreadRoom*f.base.deviation(), minLatency)
}

// quiet reports whether another job would run with no queueing. By Little's
// law, the workers number at least the throughput times the unloaded latency.
func (f *Finder) quiet() bool { return f.running()+1 <= max(quietPart*f.throughput*f.base.mean(), 1) }

// samplesNeeded returns how many jobs make a mean that can be acted on.
func (f *Finder) samplesNeeded() float64 { return minSamples * (1 + 3*f.variation()) }

// variation returns the unloaded latency's squared coefficient of variation, up to 2.
func (f *Finder) variation() float64 {
	v := f.base.deviation() / max(f.base.mean(), minLatency)
	return min(v*v, 2)
}
