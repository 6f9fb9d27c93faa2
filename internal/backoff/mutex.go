// Package backoff has a lock for short critical sections over much state.
package backoff

import (
	"sync"
	"time"
)

// pauseReadings is how many readings of the clock make a pause: a few microseconds.
const pauseReadings = 256

var start = time.Now()

// Mutex is a sync.Mutex that pauses before it contends. The plain one hands
// over to another core as soon as it can, and moving the state there takes longer
// than the critical section. The pause lets one core do a run of them.
type Mutex struct{ sync.Mutex }

// Lock locks m.
func (m *Mutex) Lock() {
	if m.TryLock() {
		return
	}
	for range pauseReadings { // counted, since a virtual clock stands still
		_ = time.Since(start)
	}
	m.Mutex.Lock()
}
