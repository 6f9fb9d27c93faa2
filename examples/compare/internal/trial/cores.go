package trial

import (
	"runtime/metrics"
	"time"
)

// coreReading is how far the server's process has come.
type coreReading struct {
	served           int
	cpu, idle, total time.Duration
}

func readCores(served int) coreReading {
	r := coreReading{served: served, cpu: cpuTime()}
	r.idle, r.total = schedulerTimes()
	return r
}

// usedSince returns the part of the cores' time that went into requests. It leaves
// out the time that other programs took, so a shared machine hardly moves it.
func (r coreReading) usedSince(earlier coreReading, serviceTime time.Duration) float64 {
	useful := float64(r.served-earlier.served) * float64(serviceTime) / float64(max(r.cpu-earlier.cpu, 1))
	idle := float64(r.idle-earlier.idle) / float64(max(r.total-earlier.total, 1))
	return useful * (1 - idle)
}

// schedulerTimes returns how long Go had nothing to run, out of how long, summed
// over the cores. Both are as of the latest garbage collection.
func schedulerTimes() (idle, total time.Duration) {
	samples := []metrics.Sample{{Name: "/cpu/classes/idle:cpu-seconds"}, {Name: "/cpu/classes/total:cpu-seconds"}}
	metrics.Read(samples)
	return seconds(samples[0].Value.Float64()), seconds(samples[1].Value.Float64())
}
