// Package admit is the server's one place to wait. It runs a control.Governor on
// the real clock: a message enters, waits until it has a verdict, and if it was
// admitted its job is finished later.
package admit

import (
	"hash/maphash"
	"runtime"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/backoff"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// Config configures a [Room].
type Config struct {
	control.Config
	Self    peer.ID
	MaxWait time.Duration

	Weights   func(peer.ID) float64 // nil if all peers weigh 1
	Allowlist map[peer.ID]bool
	Subnets   *Subnets // nil if each peer is a sender

	// Decided is called with each verdict, outside any lock, unless it is nil.
	Decided func(*Ticket)
}

// Ticket is a message on its way through a [Room]. It can be used again once
// Admit has returned.
type Ticket struct {
	control.Message
	From     peer.ID
	Protocol protocol.ID
	// MaxHold replaces the room's time limit for a message that holds up a
	// long-lived stream. It may be control.Never.
	MaxHold time.Duration
}

// holdsStream reports whether t is in a long-lived stream, and cannot be handed back.
func (t *Ticket) holdsStream() bool { return !t.OwnStream && !t.Refusable }

// Room is a waiting room. It has no goroutine, and no timer while it is empty. It
// is safe for concurrent use.
type Room struct {
	config Config
	seed   maphash.Seed
	clock  wait.Clock
	closed chan struct{}
	ring   func() // the alarm's

	mu       backoff.Mutex
	isClosed bool
	latest   time.Duration
	governor *control.Governor
	alarm    wait.Alarm
	counts   Counts
}

// Counts are a room's counters.
type Counts struct {
	Admitted, Refused uint64
	Greedy            uint64 // refusals that Refused leaves out, since the sender was past its share
	Abandoned         uint64 // those of Refused that nobody waited for any more
	Held              int    // plain peers' long-lived streams whose next message waits
}

// Stats is a snapshot of a [Room].
type Stats struct {
	Counts
	control.State
	Waiting int
}

// New returns an empty room.
func New(config Config) (r *Room, err error) {
	r = &Room{config: config, seed: maphash.MakeSeed(), clock: wait.NewClock(), closed: make(chan struct{})}
	r.ring = func() {
		now := r.lock()
		defer r.mu.Unlock()
		r.advanceLocked(now)
	}
	r.governor, err = control.NewGovernor(config.Config)
	return r, err
}

// Admit returns once t has a verdict. If it fails instead, t has left the room
// without one; after a timeout of the sender's it may enter again.
func (r *Room) Admit(t *Ticket, from Sender) error {
	r.weigh(t)
	now := r.lock()
	if r.isClosed {
		r.mu.Unlock()
		return wait.ErrClosed
	}
	if r.governor.Estimates() {
		r.governor.Observe(now, control.DistanceBetween([]byte(r.config.Self), []byte(t.From)))
	}
	if r.governor.Enter(now, &t.Message); t.Verdict != control.Admitted {
		r.advanceLocked(now)
	}
	if t.Verdict == control.Undecided {
		if err := r.awaitLocked(now, t, from); err != nil {
			r.mu.Unlock()
			return err
		}
	}
	r.counts.add(t)
	slow := r.governor.Slow()
	r.mu.Unlock()

	if r.config.Decided != nil {
		r.config.Decided(t)
	}
	if slow && t.Verdict == control.Admitted {
		// A job that needs the processor queues for it before it is admitted,
		// where no latency shows. Going to the back of that queue makes it show.
		runtime.Gosched()
	}
	return nil
}

func (c *Counts) add(t *Ticket) {
	switch {
	case t.Verdict == control.Admitted:
		c.Admitted++
	case t.Greedy:
		c.Greedy++
	case t.Verdict == control.Expired, t.Verdict == control.Gone:
		c.Abandoned++
		fallthrough
	default:
		c.Refused++
	}
}

// Advise fills in the feedback of a ticket that does not enter.
func (r *Room) Advise(t *Ticket) {
	r.weigh(t)
	t.Message = control.Message{Origin: t.Origin, Ping: t.Ping, Cost: t.Cost, Paced: t.Paced}
	now := r.lock()
	defer r.mu.Unlock()
	r.governor.Advise(now, &t.Message)
}

// SetCapacity changes the stated capacity.
func (r *Room) SetCapacity(capacity float64) {
	now := r.lock()
	defer r.unlock(now)
	r.governor.SetCapacity(now, capacity)
}

// SetSize replaces the source of N.
func (r *Room) SetSize(size control.SizeEstimator) {
	defer r.unlock(r.lock())
	r.governor.SetSize(size)
}

// Stats returns the room's counters and present state.
func (r *Room) Stats() Stats {
	now := r.lock()
	defer r.mu.Unlock()
	return Stats{r.counts, r.governor.State(now), max(r.governor.Waiting(), r.counts.Held)}
}

// Close fails every call of Admit, now or later, with wait.ErrClosed.
func (r *Room) Close() {
	now := r.lock()
	defer r.mu.Unlock()
	if !r.isClosed {
		r.isClosed = true
		close(r.closed)
		r.advanceLocked(now)
	}
}

// lock locks the room, and returns the time. The clock is read outside the lock,
// so it has to be kept from going back.
func (r *Room) lock() time.Duration {
	now := r.clock.Now()
	r.mu.Lock()
	r.latest = max(r.latest, now)
	return r.latest
}

// unlock unlocks the room after a change that may let messages start.
func (r *Room) unlock(now time.Duration) {
	if !r.governor.Idle() {
		r.advanceLocked(now)
	}
	r.mu.Unlock()
}

func (r *Room) advanceLocked(now time.Duration) {
	next := control.Never
	if !r.isClosed {
		next = r.governor.Advance(now)
	}
	r.alarm.Set(now, next, r.ring)
}
