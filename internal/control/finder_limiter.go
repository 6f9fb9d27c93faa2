package control

import (
	"math"
	"time"
)

const (
	// The latency to settle at is the unloaded one times latencyRoom, and
	// spreadRoom of its deviations more. Jobs whose times vary can afford a longer
	// queue, since their tail is long anyway, and are harder to measure.
	latencyRoom, spreadRoom = 1.45, 0.6
	// limitGain is the most seats that one job adds or takes away.
	limitGain = 0.4
	// drift is how far the limit moves before a probe has to confirm it.
	drift = 1.4
	// Routine probes are probeInterval apart, and take at most one part in
	// probeSpacing of the time.
	probeInterval, probeSpacing = 3 * time.Second, 10
)

// limiter moves the limit on seats to where jobs take a little longer than they
// do unloaded. Any limit from the number of workers up to twice that will do: the
// room always has the next job ready.
//
// A busy server never shows its unloaded latency, and jobs may just have become
// longer. So before the limit moves far, a probe runs a few jobs on half of it or less.
//
// Latencies are logarithms, so that a heavy tail cannot swamp a mean.
type limiter struct {
	limit     float64
	confirmed float64 // the limit after the latest probe
	base      moments // the unloaded latency
	loaded    moments // the latency since that probe
	beside    float64 // the jobs that ran at once, in the same mean
	phase     uint32  // counts the starts and ends of probes

	probing         bool
	probeSeats      float64
	wanted, pending int // jobs that the probe has yet to start, and to see finish
	probe           moments
	probeAt, fullAt time.Duration // when it began, and when its last job started
	nextProbe       time.Duration
}

// begin starts from a limit at which jobs queue.
func (l *limiter) begin(now time.Duration, limit float64, base moments) {
	*l = limiter{limit: limit, confirmed: limit, base: base, phase: l.phase + 1, nextProbe: now}
}

func (l *limiter) seats(now time.Duration) float64 {
	if l.wanted > 0 || l.widensAt(now) != Never {
		return l.probeSeats
	}
	return l.limit
}

// widensAt returns when the seats that a probe has kept empty are free again, or Never.
// Its last jobs get a head start: goroutines that wake together run in any order, so
// they could otherwise queue behind the jobs that follow them.
func (l *limiter) widensAt(now time.Duration) time.Duration {
	if at := l.fullAt + leastLatency; l.probing && l.fullAt <= now && now < at {
		return at
	}
	return Never
}

// samples returns how many jobs make a mean that can be acted on.
func (l *limiter) samples() float64 { return leastSamples * (0.5 + 3*min(l.base.variance(), 1)) }

// start notes a job, and returns its phase.
func (l *limiter) start(now time.Duration) (phase uint32) {
	phase = l.phase
	if l.wanted > 0 {
		l.wanted, l.pending, l.fullAt = l.wanted-1, l.pending+1, now
	} else if l.probing {
		phase--
	}
	return phase
}

// finish takes a job's latency, and whether messages waited for seats meanwhile.
// It reports whether the job shows how the server runs outside a probe.
func (l *limiter) finish(now time.Duration, s *seat, latency float64, full bool) (typical bool) {
	current := s.phase == l.phase
	if l.probing {
		if current {
			l.pending--
			l.probe.add(latency, math.Inf(1))
		}
		// Stragglers get as long as the probe took, and a few usual latencies.
		grace := l.fullAt - l.probeAt + time.Duration(tenure*math.Exp(l.loaded.mean())*float64(leastLatency))
		if l.wanted == 0 && (l.pending == 0 || now-l.fullAt > grace) {
			l.endProbe(now)
		}
		return !current
	}
	if !current {
		return true
	}
	atLimit := float64(s.beside+1) > 0.85*l.limit
	if atLimit {
		l.loaded.add(latency, max(l.samples(), l.limit/2))
		l.beside += (float64(s.beside) - l.beside) / l.loaded.count
	}
	spread := l.base.deviation()
	excess := within((latency-l.base.mean()-math.Log(latencyRoom)-spreadRoom*spread)/(1+spread), -1, 1)
	if excess > 0 && atLimit || full {
		l.limit = max(l.limit-excess*min(limitGain, l.limit/l.samples()/2), l.confirmed/drift, 1)
	}
	drifted := l.limit <= l.confirmed/drift || l.limit >= l.confirmed*drift
	if full && l.loaded.count >= l.samples() && (drifted || now >= l.nextProbe) {
		l.beginProbe(now)
	}
	return true
}

// beginProbe runs fewer jobs than there seem to be workers. That makes an
// overestimate of the unloaded latency shrink with every probe. A rise of the limit
// is no evidence of more workers until a probe has confirmed it.
func (l *limiter) beginProbe(now time.Duration) {
	workers := math.Exp(l.base.mean() - l.loaded.mean()) // as a part of the limit, by Little's law
	l.probeSeats = max(math.Round(min(l.limit*max(0.75*workers, 1.0/3), l.limit/2, l.confirmed/2)), 1)
	l.probing, l.wanted, l.pending, l.probe, l.probeAt = true, int(max(l.samples(), l.probeSeats)), 0, moments{}, now
	l.phase++
}

func (l *limiter) endProbe(now time.Duration) {
	l.nextProbe = now + max(probeInterval, probeSpacing*(l.fullAt-l.probeAt))
	switch gain, doubt := l.loaded.above(&l.probe); {
	case l.limit < 2: // the probe changed nothing
	case gain+doubt < leastRise/2: // nothing queued, so more at once will bring more
		l.limit = max(l.limit, l.beside*latencyRoom)
	case gain-doubt/2 > 0.85*math.Log(l.limit/l.probeSeats) && l.probe.deviation() < 2*leastRise: // the probe's jobs queued too
		l.limit, l.nextProbe = l.probeSeats*latencyRoom, now
	}
	if change, doubt := l.probe.above(&l.base); math.Abs(change) > 2*doubt || l.probe.deviation() < l.base.deviation()/2 {
		l.base = moments{}
	}
	l.base.merge(l.probe, 2*l.probe.count)
	l.probing, l.confirmed, l.loaded = false, l.limit, moments{}
	l.phase++
}
