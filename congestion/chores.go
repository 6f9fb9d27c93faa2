package congestion

import (
	"sync"
	"time"
)

// choreDelay is the longest that frames wait for the application to carry them.
const choreDelay = 2 * time.Millisecond

// A chore is I/O that a stream has to do unless the application does it first.
// Feedback usually leaves with the handler's reply and is read by the sender's
// Read, which costs no packet and no goroutine.
type chore interface {
	// tend starts whatever is still to be done. It does not block.
	tend()
}

// chores tends streams after at most choreDelay. One timer serves them all,
// and runs only while some are listed; a stream is listed at most once.
type chores struct {
	mu      sync.Mutex
	pending []chore
}

func (c *chores) add(ch chore) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending = append(c.pending, ch); len(c.pending) == 1 {
		time.AfterFunc(choreDelay, c.run)
	}
}

func (c *chores) run() {
	c.mu.Lock()
	pending := c.pending
	c.pending = nil
	c.mu.Unlock()
	for _, ch := range pending {
		ch.tend()
	}
}
