package control

import "math/bits"

const (
	// leastOctave is the first in which there are enough jobs to show a queue.
	leastOctave = 4
	// leastRise is the part of a doubling by which a queue shows, as a logarithm.
	leastRise = 0.25
	// leastSamples make a mean that can be acted on.
	leastSamples = 8
)

// curve is the latency of recent jobs, by how many ran when they started. Octave
// k is for 2ᵏ jobs and up, and remembers as many: the rise through it replaces
// what it knew.
//
// Where jobs queue, twice as many at once take twice as long. Jobs that are slow
// for any other reason, such as a slow dependency, raise the concurrency too, but
// those that start on the way up are as slow as the rest. So the rise is itself
// the experiment, and a server that copes is never tried.
type curve struct {
	octaves [20]octave
	top     int // those above are empty
}

// octave holds logarithms of latencies: of all its jobs, and of its top quarter.
type octave struct{ all, upper moments }

func (c *curve) octaveOf(jobs int) int { return min(bits.Len(uint(jobs))-1, len(c.octaves)-1) }

// forget drops what was learned far above the present concurrency.
func (c *curve) forget(running int) {
	for ; c.top > 0 && running < 1<<(c.top-1); c.top-- {
		c.octaves[c.top] = octave{}
	}
}

// add takes a job that started as one of so many, and returns its octave if that
// has enough jobs to be judged.
func (c *curve) add(started, running int, latency float64) (k int, ripe bool) {
	k = c.octaveOf(started)
	width := 1 << k
	if 2*running < width { // only the slowest of that crowd are left
		return k, false
	}
	c.top = max(c.top, k)
	o := &c.octaves[k]
	if o.all.add(latency, float64(max(leastSamples, width))); 4*started >= 7*width {
		o.upper.add(latency, float64(width/4))
	}
	return k, k >= leastOctave && running >= width && o.all.count >= leastSamples
}

// flat reports whether the jobs of octave k took no longer than those of the one below.
func (c *curve) flat(k int) bool {
	return c.octaves[k].all.mean()-c.octaves[k-1].all.mean() < leastRise
}

// queues reports whether latency has risen through two doublings, up to octave k.
// One step in time, which the middle octave straddles, would do that too. But the
// top of that octave would then be as slow as the next. And jobs that have started
// later, among more, and have finished already, are better evidence than octave k.
func (c *curve) queues(k int) bool {
	top, middle, bottom := &c.octaves[k], &c.octaves[k-1], &c.octaves[k-2]
	return k == c.top && rises(&top.all, &middle.all) && rises(&middle.all, &bottom.all) &&
		top.all.mean()-middle.upper.mean() > leastRise
}

func rises(upper, lower *moments) bool {
	rise, doubt := upper.above(lower)
	return lower.count >= 2 && rise > max(leastRise, 2*doubt)
}
