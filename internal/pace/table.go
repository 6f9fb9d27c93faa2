// Package pace is the sender's one place to wait. It runs a control.Edge for each
// share that a server has given: a caller takes a turn, and reports the feedback.
package pace

import (
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// Config configures a [Table].
type Config struct {
	Pacer                  control.PacerParams
	MaxWaiters, MaxServers int
	Overloaded             wait.Overloaded
	NewRand                func() *rand.Rand
	// Query asks a server for the present share, and gives the answer to Hear.
	// It runs in a goroutine of its own.
	Query func(Destination)
}

// Destination is where a message goes.
type Destination struct {
	Peer     peer.ID
	Protocol protocol.ID
	Priority bool // as the sender judges the message
}

// Kind is what a destination has turned out to be.
type Kind uint8

// The kinds.
const (
	Unknown  Kind = iota // it has not been reached; it is taken to have a room
	Plain                // it gives no feedback, and there are no turns
	Roomless             // it refuses what it cannot start soon, so senders start slowly
	WithRoom             // it keeps what it cannot start
)

// Stats is a snapshot of a [Table].
type Stats struct {
	Sent, Refused, GaveUp uint64
	Waited                time.Duration
	Waiting, Servers      int
}

// Table is what a client knows of its servers. It has no goroutine or timer for
// a server that nobody waits for. It is safe for concurrent use.
type Table struct {
	config Config
	clock  wait.Clock
	closed chan struct{}

	mu       sync.Mutex
	isClosed bool
	servers  *simplelru.LRU[peer.ID, *server]
	stats    Stats
}

// New returns an empty table.
func New(config Config) (*Table, error) {
	servers, err := simplelru.NewLRU[peer.ID, *server](config.MaxServers, nil)
	return &Table{config: config, clock: wait.NewClock(), closed: make(chan struct{}), servers: servers}, err
}

// Now returns the time on the clock of turns.
func (t *Table) Now() time.Duration { return t.clock.Now() }

// Learn records what a destination is. Unknown also drops its feedback.
func (t *Table) Learn(to Destination, kind Kind) {
	now := t.lock()
	defer t.mu.Unlock()
	r := t.routeLocked(now, to)
	if r.kind == kind {
		return
	}
	if r.kind = kind; kind == Unknown {
		r.share.edge = control.NewEdge(now, t.config.Pacer, true)
	}
	r.share.edge.SetEager(now, kind != Roomless)
	t.regroupLocked(now, r.share)
}

// Rate returns the messages a second that may be sent to a destination.
func (t *Table) Rate(to Destination) float64 {
	now := t.lock()
	defer t.mu.Unlock()
	var r *route
	if s, ok := t.servers.Peek(to.Peer); ok {
		r = s.find(to)
	}
	switch {
	case r == nil:
		return t.config.Pacer.BlindRate
	case r.kind == Plain:
		return math.Inf(1)
	}
	return r.share.edge.Rate(now)
}

// Stats returns the table's counters and present state.
func (t *Table) Stats() Stats {
	t.forgetLocked(t.lock())
	defer t.mu.Unlock()
	t.stats.Servers = t.servers.Len()
	return t.stats
}

// Closed returns a channel that Close closes.
func (t *Table) Closed() <-chan struct{} { return t.closed }

// Close fails every call of Take, now or later, with wait.ErrClosed.
func (t *Table) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.isClosed {
		t.isClosed = true
		close(t.closed)
		t.servers.Purge()
	}
}

func (t *Table) lock() time.Duration {
	t.mu.Lock()
	return t.clock.Now()
}
