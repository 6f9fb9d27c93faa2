package overlay

import (
	"math"
	"time"
)

// meter counts the events of about the last horizon, as of the latest one. A
// buffer of that size keeps a fast flow busy, and adds little delay to a slow one.
type meter struct {
	horizon time.Duration
	count   float64
	at      time.Time
}

func (m *meter) mark(now time.Time) {
	m.count = m.count*math.Exp(-float64(now.Sub(m.at))/float64(m.horizon)) + 1
	m.at = now
}

func (m *meter) recent() int { return int(m.count) }
