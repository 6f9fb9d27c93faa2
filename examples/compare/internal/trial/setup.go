// Package trial plays one workload against one contender on real libp2p hosts,
// in virtual time or on loopback, and measures what happens.
package trial

import (
	"errors"
	"fmt"
	"time"
)

// Setup holds the sizes, delays and capacity that all trials of a run share.
type Setup struct {
	Clients    int     // hosts that send
	Goroutines int     // the most that a heavy client sends from
	Capacity   float64 // requests a second that the workers can serve
	Workers    int     // requests that they serve at once

	MinRTT, MaxRTT time.Duration // in virtual time; loopback adds no delay
	Backoff        time.Duration // before a rival's client first tries again

	// In the costly workload, the work of a refusal and of holding a stream for
	// a second, as parts of the work of a request.
	RefusalCost, HoldCost float64

	Burst    time.Duration // the work in one burst, where clients send in bursts
	Deadline time.Duration // of a request, in the deadline workload

	Settle  time.Duration // from the workload's event to the measurement
	Measure time.Duration
	Seed    uint64 // fixes the clients' delays, goroutines and arrival times
}

// DefaultSetup returns the setup that the docs report.
func DefaultSetup() Setup {
	return Setup{
		Clients: 130, Goroutines: 8, Capacity: 300, Workers: 4,
		MinRTT: 10 * time.Millisecond, MaxRTT: 200 * time.Millisecond, Backoff: 500 * time.Millisecond,
		RefusalCost: 0.2, HoldCost: 0.1, Burst: time.Second, Deadline: 2 * time.Second,
		Settle: 10 * time.Second, Measure: 10 * time.Second, Seed: 1,
	}
}

// Validate reports each value that is out of range, by the name of its flag.
func (s Setup) Validate() error {
	return errors.Join(
		within("clients", s.Clients, 4, 2000),
		within("goroutines", s.Goroutines, 1, 64),
		within("capacity", s.Capacity, 10, 20_000),
		within("workers", s.Workers, 1, 1000),
		within("min-rtt", s.MinRTT, time.Millisecond, 2*time.Second),
		within("max-rtt", s.MaxRTT, s.MinRTT, 2*time.Second),
		within("backoff", s.Backoff, time.Millisecond, time.Minute),
		within("refusal-cost", s.RefusalCost, 0, 1),
		within("hold-cost", s.HoldCost, 0, 1),
		within("burst", s.Burst, 100*time.Millisecond, slot),
		within("deadline", s.Deadline, 10*time.Millisecond, time.Minute),
		wholeSeconds("settle", s.Settle),
		wholeSeconds("measure", s.Measure),
	)
}

func within[T int | float64 | time.Duration](name string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("-%s must be from %v to %v, got %v", name, low, high, value)
}

func wholeSeconds(name string, d time.Duration) error {
	if d%time.Second != 0 {
		return fmt.Errorf("-%s must be whole seconds, got %v", name, d)
	}
	return within(name, d, time.Second, 5*time.Minute)
}

// serviceTime is how long a request keeps a worker busy.
func (s Setup) serviceTime() time.Duration { return seconds(float64(s.Workers) / s.Capacity) }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
