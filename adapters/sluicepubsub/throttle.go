package sluicepubsub

import "time"

// maxBurstWait is how long a backlog may wait for turns and still count as a burst.
const maxBurstWait = time.Second

// throttle tells a link that its receiver holds back from one that is only busy. It
// adds up the waits for turns since the link last had no message to send.
type throttle struct {
	limit        time.Duration
	waited       time.Duration
	waitingSince time.Time // zero between waits
}

func (t *throttle) setWaiting(now time.Time, waiting bool) {
	t.waited, t.waitingSince = t.limit-t.left(now), time.Time{}
	if waiting {
		t.waitingSince = now
	}
}

// left returns how much longer the link has to wait to count as throttled.
func (t *throttle) left(now time.Time) time.Duration {
	waited := t.waited
	if !t.waitingSince.IsZero() {
		waited += now.Sub(t.waitingSince)
	}
	return max(t.limit-waited, 0)
}

func (t *throttle) active(now time.Time) bool { return t.left(now) == 0 }

func (t *throttle) reset() { t.waited = 0 }
