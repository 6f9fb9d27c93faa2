package control

import (
	"math"
	"time"
)

const (
	// leastLatency is the least that is taken for more than the scheduler's noise.
	leastLatency = time.Millisecond
	// Until it has met a queue, a server runs coldSeats jobs at once, or trustGain
	// times as many as have run together without slowing. libp2p's default limits allow
	// a protocol fewer streams than that.
	coldSeats, trustGain = 1024, 4
	// A job keeps its seat for tenure times the usual latency, or up to twice that.
	// The first to finish are the quickest, so until several have it is taken to be coldLatency.
	tenure, coldLatency = 8, 125 * time.Millisecond
	// calmTime with a free seat shows that the limit is no longer needed.
	calmTime = 3 * time.Second
	// margin is how far the capacity is set above the throughput while the room is empty.
	// It falls to nothing as the room comes to hold two messages a seat, and reserve
	// more. That keeps every seat busy.
	margin, reserve = 0.2, 64
)

// finder finds how many jobs the handlers can run at once without a queue, such
// as one for a pool of workers or for the processor, and limits them to about
// that many seats. The queue then stands in the room, where it is fair.
//
// It sets a limit only once its curve has shown a queue. Its limiter then moves the
// limit, which is lifted when it has not been met for a while.
type finder struct {
	seats   float64
	limited bool
	curve   curve
	limiter limiter
	fullAt  time.Duration // when a message last waited for a seat
	metAt   time.Duration // the same, outside a probe
	shortAt time.Duration // when the seats could last take less than the stated capacity

	// Jobs hold seats for two generations. One that is older has hung, or waits
	// for an event, or is so rare that the others make up for it.
	generation   uint32
	generationAt time.Duration
	young, old   int

	// Means over recent jobs. Their latency is in seconds.
	logLatency            moments
	latency, beside, cost float64
}

type seatState uint8

const (
	vacant seatState = iota
	taken
	paused
)

// seat is a job as the finder sees it.
type seat struct {
	state      seatState
	generation uint32
	phase      uint32        // the limiter's, when it started
	beside     int           // the jobs that ran then, with itself
	since      time.Duration // when it started, pauses apart; while paused, how long it has run
}

func newFinder() finder { return finder{seats: coldSeats} }

func (f *finder) running() int { return f.young + f.old }

// free reports whether a job may start. Priority has a few seats more, so that
// handlers that wait for a call back cannot keep it out.
func (f *finder) free(now time.Duration, priority bool) bool {
	if f.running() == 0 || now < f.generationAt {
		f.generationAt = now
	} else if now-f.generationAt >= tenure*leastLatency && now >= f.freeAt() {
		f.generation, f.generationAt, f.young, f.old = f.generation+1, now, 0, f.young
	}
	seats := f.seats
	if f.limited {
		seats = f.limiter.seats(now)
	}
	if priority {
		seats += 1 + seats/4
	}
	if float64(f.running()+1) <= seats {
		return true
	}
	if f.fullAt = now; !f.limiter.probing {
		f.metAt = now
	}
	return false
}

// freeAt returns when the oldest jobs lose their seats.
func (f *finder) freeAt() time.Duration {
	usual := coldLatency
	if f.logLatency.count >= leastSamples {
		usual = time.Duration(float64(leastLatency) * math.Exp(f.logLatency.mean()))
	}
	return f.generationAt + tenure*usual
}

func (f *finder) start(now time.Duration, s *seat) {
	f.young++
	*s = seat{state: taken, generation: f.generation, beside: f.running(), since: now}
	if f.limited {
		s.phase = f.limiter.start(now)
	} else {
		f.curve.forget(s.beside)
	}
}

func (f *finder) pause(now time.Duration, s *seat) {
	f.vacate(s)
	s.state, s.since = paused, now-s.since
}

func (f *finder) resume(now time.Duration, s *seat) {
	f.young++
	s.state, s.generation, s.since = taken, f.generation, now-s.since
}

func (f *finder) vacate(s *seat) {
	switch age := f.generation - s.generation; {
	case s.state != taken:
	case age == 0:
		f.young--
	case age == 1:
		f.old--
	}
	s.state = vacant
}

// finish ends a job, and reports whether there is a limit to review.
func (f *finder) finish(now time.Duration, s *seat, cost float64) bool {
	took := now - s.since
	if s.state == paused {
		took = s.since
	}
	running, x := f.running(), 0.0
	if took > leastLatency {
		x = math.Log(float64(took) / float64(leastLatency))
	}
	if age := f.generation - s.generation; age == 1 { // the old jobs are queueing, and have not hung
		f.generationAt = now
	} else if age > 1 {
		took = min(took, 2*(f.freeAt()-f.generationAt)) // for which it had a seat
	}
	f.vacate(s)
	memory := 2.0 * leastSamples
	if f.limited {
		if !f.limiter.finish(now, s, x, now-f.fullAt <= took) {
			return false
		}
		memory = max(4*f.limiter.samples(), 2*f.limiter.limit)
	}
	f.logLatency.add(x, memory)
	gain := 1 / f.logLatency.count
	f.latency += gain * (inSeconds(max(took, 0)) - f.latency)
	f.beside += gain * (float64(s.beside) - f.beside)
	f.cost += gain * (cost - f.cost)
	if f.limited {
		return true
	}

	switch k, ripe := f.curve.add(s.beside, running, x); {
	case !ripe:
	case f.curve.flat(k):
		f.seats = greater(f.seats, trustGain*float64(s.beside))
	case f.curve.queues(k):
		f.limiter.begin(now, float64(int(1)<<k), f.curve.octaves[k-2].all)
		f.limited, f.fullAt, f.metAt, f.shortAt, f.curve = true, now, now, now, curve{}
	}
	return f.limited
}

// review lifts a limit that has not been needed for a while: it is neither met nor keeps
// senders away, or the seats could take more than the stated capacity lets through.
func (f *finder) review(now time.Duration, throttling bool, stated float64) {
	if f.throughput() < stated {
		f.shortAt = now
	}
	if now-f.metAt > calmTime && !throttling || now-f.shortAt > calmTime {
		f.limited, f.seats = false, max(coldSeats, trustGain*f.limiter.limit)
	}
}

// throughput returns the cost a second that the seats can take, by Little's law.
func (f *finder) throughput() float64 {
	return f.cost * max(f.beside, math.Floor(f.limiter.limit)) / max(f.latency, 1e-6)
}

// capacity returns the cost a second to offer the senders, while so many messages wait.
func (f *finder) capacity(waiting int) float64 {
	if !f.limited {
		return math.Inf(1)
	}
	lack := max(1-float64(waiting)/(reserve+2*f.limiter.limit), 0)
	return (1 + lack*margin*(1+f.limiter.base.deviation())) * f.throughput()
}

func (f *finder) slow() bool { return f.latency > inSeconds(leastLatency)/4 }
