package overlay

import (
	"math"
	"time"
)

// meter counts the events of about the last horizon.
type meter struct {
	horizon time.Duration
	count   float64
	at      time.Time
}

func (m *meter) mark(now time.Time) { m.count, m.at = m.countAt(now)+1, now }

// rate returns the events a second.
func (m *meter) rate(now time.Time) float64 { return m.countAt(now) / m.horizon.Seconds() }

func (m *meter) countAt(now time.Time) float64 {
	return m.count * math.Exp(-float64(now.Sub(m.at))/float64(m.horizon))
}
