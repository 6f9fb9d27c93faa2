package congestion

import (
	"sync"
	"time"
)

// Frames wait choreDelay for the application to carry them, and up to
// maxChoreDelay where it has been carrying them all. A timer that is always about
// to fire costs a busy stream a twentieth of its rate.
const choreDelay, maxChoreDelay = 2 * time.Millisecond, 16 * time.Millisecond

// A chore is I/O that a stream has to do unless the application does it first.
// Feedback usually leaves with the handler's reply and is read by the sender's
// Read, which costs no packet and no goroutine.
type chore interface {
	// tend starts whatever is still to be done, and reports whether there was
	// anything. It does not block.
	tend() (needed bool)
}

// chores tends streams after a delay. One timer serves them all, and runs only
// while some are listed; a stream is listed at most once.
type chores struct {
	mu      sync.Mutex
	pending []chore
	delay   time.Duration // for a timer that is set before quietAt
	quietAt time.Time
}

func (c *chores) add(ch chore) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending = append(c.pending, ch); len(c.pending) == 1 {
		if !time.Now().Before(c.quietAt) {
			c.delay = choreDelay
		}
		time.AfterFunc(c.delay, c.run)
	}
}

func (c *chores) run() {
	c.mu.Lock()
	pending := c.pending
	c.pending = nil
	c.delay, c.quietAt = min(2*c.delay, maxChoreDelay), time.Now().Add(choreDelay)
	c.mu.Unlock()

	needed := false
	for _, ch := range pending {
		needed = ch.tend() || needed
	}
	if needed {
		c.mu.Lock()
		c.delay = choreDelay
		c.mu.Unlock()
	}
}
