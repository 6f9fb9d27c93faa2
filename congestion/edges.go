package congestion

import (
	"math"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/internal/wire"
)

// edges is a client's table of servers, and the place where callers wait.
type edges struct {
	config clientConfig
	clock  clock
	closed chan struct{}

	mu     sync.Mutex
	table  *simplelru.LRU[peer.ID, *edge]
	counts ClientStats
}

// grant is a turn in a lane. Its lane is nil if the server is a plain one.
type grant struct {
	turn
	lane *lane
	conn connKey
	rate float64 // turns a second

	confident   bool // the message is unlikely to be held up
	provisional bool // but the share is a new one
	contended   bool // other callers wait for the next turns
}

func newEdges(config clientConfig) (*edges, error) {
	table, err := simplelru.NewLRU[peer.ID, *edge](config.maxEdges, nil)
	return &edges{config: config, clock: newClock(), closed: make(chan struct{}), table: table}, err
}

// take waits for a turn and takes it. With a nil patience it does not wait.
func (t *edges) take(to destination, p patience) (g grant, err error) {
	err = t.await(to, p, func(r *route, now time.Duration) {
		if !r.plain {
			g = grant{
				confident: r.lane.confident(now), provisional: now < r.lane.provisionalUntil, contended: r.lane.waiters.Len() > 1,
				turn: r.lane.send(now), lane: r.lane, conn: r.conn, rate: r.lane.rate(now),
			}
			t.counts.Sent++
		}
	})
	return g, err
}

// await calls ready, under the lock, once it is the caller's turn.
func (t *edges) await(to destination, p patience, ready func(r *route, now time.Duration)) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for !isClosed(t.closed) {
		now := t.clock.now()
		e := t.edgeLocked(now, to.peer)
		r := e.route(now, to, t.config.pacer)
		switch {
		case r.plain, r.lane.waiters.Len() == 0 && r.lane.delay(now) == 0:
			ready(r, now)
			return nil
		case p == nil, e.waiting >= t.config.maxWaiters:
			return overloaded(r.lane.retryAfter(now))
		}
		if done, err := t.queueLocked(e, to, p, ready); done {
			return err
		}
	}
	return ErrClosed
}

// queueLocked waits in the destination's lane. It is not done if the
// destination has moved to another.
func (t *edges) queueLocked(e *edge, to destination, p patience, ready func(*route, time.Duration)) (done bool, err error) {
	l, wake := e.find(to).lane, make(chan struct{}, 1)
	place := l.waiters.PushBack(wake)
	e.waiting++
	t.counts.Waiting++
	defer func() {
		e.waiting--
		t.counts.Waiting--
		l.waiters.Remove(place)
		wakeFirst(&l.waiters)
	}()

	for r := e.find(to); r.lane == l && !r.plain; r = e.find(to) {
		delay := forever
		if l.waiters.Front() == place {
			now := t.clock.now()
			if delay = l.delay(now); delay == 0 {
				ready(r, now)
				return true, nil
			}
		}
		t.mu.Unlock()
		err = p.wait(delay, wake, t.closed)
		t.mu.Lock()
		if err != nil {
			return true, err
		}
	}
	return false, nil
}

// hear applies feedback on turns up to last, which were assumed to cost the
// given amount. It returns the time until the next.
func (t *edges) hear(to destination, f *wire.Feedback, last grant, assumed float64) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if isClosed(t.closed) {
		return 0
	}
	now := t.clock.now()
	e := t.edgeLocked(now, to.peer)
	r := e.route(now, to, t.config.pacer)
	if r.lane.budget != f.Budget {
		e.reroute(now, r, f.Budget, t.config.pacer)
	}
	if r.lane != last.lane { // this lane has yet to pay for them
		last.number, assumed = r.lane.latest, 0
	}
	r.lane.hear(now, f, last.number, assumed)
	wakeFirst(&r.lane.waiters)
	if !f.Refused {
		return 0
	}
	t.counts.Refused++
	// The lane ignores a refusal that a later answer has overtaken.
	return max(r.lane.retryAfter(now), min(f.Pause, r.lane.silence))
}

// setPlain records that a destination turned out to be a plain server.
func (t *edges) setPlain(to destination) { t.learn(to, true, 0) }

// setGoverned records that it turned out to be a Server, on the given connection.
func (t *edges) setGoverned(to destination, conn connKey) { t.learn(to, false, conn) }

func (t *edges) learn(to destination, plain bool, conn connKey) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	r := t.edgeLocked(now, to.peer).route(now, to, t.config.pacer)
	if r.conn = conn; r.plain != plain {
		r.plain = plain
		r.lane.wakeAll()
	}
}

func (t *edges) rate(to destination) float64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	var r *route
	if e, ok := t.table.Peek(to.peer); ok {
		r = e.find(to)
	}
	switch {
	case r == nil:
		return t.config.pacer.BlindRate
	case r.plain:
		return math.Inf(1)
	}
	return r.lane.rate(t.clock.now())
}

func (t *edges) stats() ClientStats {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgetLocked(t.clock.now())
	stats := t.counts
	stats.Edges = t.table.Len()
	return stats
}

func (t *edges) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !isClosed(t.closed) {
		close(t.closed)
		t.table.Purge()
	}
}

// edgeLocked returns the edge to p, as the most recently used.
func (t *edges) edgeLocked(now time.Duration, p peer.ID) *edge {
	t.forgetLocked(now)
	e, ok := t.table.Get(p)
	if !ok {
		e = new(edge)
		t.table.Add(p, e)
	}
	e.usedAt = now
	return e
}

// forgetLocked drops idle edges. Doing so on every use needs no timer.
func (t *edges) forgetLocked(now time.Duration) {
	for {
		p, e, ok := t.table.GetOldest()
		switch {
		case !ok || now-e.usedAt < 2*t.config.pacer.Silence:
			return
		case e.waiting > 0:
			t.table.Get(p)
			e.usedAt = now
		default:
			t.table.Remove(p)
		}
	}
}
