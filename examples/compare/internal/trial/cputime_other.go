//go:build !unix

package trial

import "time"

// cpuTime returns how long this process has had work for its cores, which is how
// long it has run on them if no other program wanted them.
func cpuTime() time.Duration {
	idle, total := schedulerTimes()
	return total - idle
}
