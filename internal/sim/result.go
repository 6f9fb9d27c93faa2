package sim

// MaxTrace is the most samples in a Result's trace.
const MaxTrace = 512

// Sample describes the state before a round.
type Sample struct {
	Round   uint64
	Clients int     // n
	Load    float64 // P
	Least   float64 // the smallest p
	Spread  float64 // Σ(p − P/n)², which Definition 2.2 bounds
	Size    float64 // N, as the server has it
	Window  int     // Δ
}

// Result is what a run showed. A state is safe if it is busy and weakly fair: P
// is in Config.Band, and every p is at least P/2n.
type Result struct {
	// Converged means that a safe state came within Config.Horizon.
	Converged bool
	// Rounds is how long that took from the last event, or else the Horizon.
	Rounds uint64

	// Watched counts the states from the first safe one on.
	Watched uint64
	// Unsafe counts those of them that were not safe.
	Unsafe uint64
	// Held counts those before the first unsafe one: the holding time.
	Held uint64
	// Settled is like Rounds, but until the state after which none was unsafe.
	Settled uint64

	// Pings counts all that were sent, and Shed those that found no slot.
	Pings, Shed uint64

	Final Sample
	// Trace is evenly spaced over the run, and ends with Final.
	Trace []Sample
}

// judge turns the verdicts on a run's states into a Result.
type judge struct {
	config *Config
	from   uint64 // the round of the last event
	end    uint64 // the round before which the run stops, as far as is known
	result Result
}

func newJudge(c *Config) judge {
	j := judge{config: c, result: Result{Rounds: c.Horizon, Settled: c.Horizon}}
	if len(c.Events) > 0 {
		j.from = c.Events[len(c.Events)-1].Round
	}
	j.end = j.from + c.Horizon
	return j
}

// note takes the verdict on the states before the rounds from first up to limit,
// which are all alike.
func (j *judge) note(first, limit uint64, safe bool) {
	r := &j.result
	if first < j.from || !r.Converged && !safe {
		return
	}
	if !r.Converged {
		r.Converged, r.Rounds, r.Settled = true, first-j.from, first-j.from
		j.end = first + j.config.Watch
	}
	if !safe && j.config.UntilUnsafe {
		j.end = first
	}
	states := min(limit, j.end) - first
	r.Watched += states
	switch {
	case !safe && states > 0:
		r.Unsafe += states
		r.Settled = first + states - j.from
	case r.Unsafe == 0:
		r.Held += states
	}
}

// trace keeps samples at a stride that doubles whenever they get too many.
type trace struct {
	samples []Sample
	stride  uint64
}

// due returns the round of the next sample.
func (t *trace) due() uint64 { return uint64(len(t.samples)) * t.stride }

// fill records a state for every round that is due before limit.
func (t *trace) fill(s Sample, limit uint64) {
	for s.Round = t.due(); s.Round < limit; s.Round = t.due() {
		if t.samples = append(t.samples, s); len(t.samples) == MaxTrace {
			for i := range MaxTrace / 2 {
				t.samples[i] = t.samples[2*i]
			}
			t.samples, t.stride = t.samples[:MaxTrace/2], 2*t.stride
		}
	}
}
