package sluicepubsub

import (
	"context"
	"sync"
	"time"
)

// leastRecheck keeps a producer from spinning on a link that is all but throttled.
const leastRecheck = 10 * time.Millisecond

// queue is a backlog between one producer and a consumer for each class, or one for
// both. Whatever enters it is either popped or reported to the ledger.
//
// It sheds messages only while its link is throttled. Otherwise a full queue blocks,
// as a plain stream would, and so loses nothing that a plain router delivers.
type queue struct {
	link   link
	ledger *ledger

	mu       sync.Mutex
	changed  sync.Cond
	backlog  backlog
	throttle throttle
	err      error // why nothing more can be pushed
	// interrupt, unless nil, ends the consumer's wait for a turn.
	interrupt context.CancelFunc
}

func newQueue(on link, config Config, ledger *ledger) *queue {
	q := &queue{link: on, ledger: ledger, backlog: newBacklog(config)}
	q.throttle.limit = min(maxBurstWait, config.MaxDelay)
	q.changed.L = &q.mu
	return q
}

// push blocks while there is no room for r, and nothing may be shed to make some.
func (q *queue) push(r rpc, kept bool) error {
	q.ledger.queued.Add(int64(r.messages))
	q.mu.Lock()
	shed, err := q.pushLocked(entry{rpc: r, kept: kept})
	q.mu.Unlock()
	q.report(shed)
	return err
}

func (q *queue) pushLocked(e entry) ([]entry, error) {
	for q.err == nil {
		e.queuedAt = time.Now()
		left := q.throttle.left(e.queuedAt)
		if shed, ok := q.backlog.push(e, left == 0); ok {
			q.notifyLocked()
			return shed, nil
		}
		if e.urgent() {
			q.changed.Wait()
			continue
		}
		recheck := time.AfterFunc(max(left, leastRecheck), func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			q.changed.Broadcast()
		})
		q.changed.Wait()
		recheck.Stop()
	}
	return []entry{e}, q.err
}

// pop returns the next entry of the given classes. Before an ordinary one it calls
// awaitTurn, unless that is nil, with a context that ends if something urgent comes meanwhile.
func (q *queue) pop(of classes, awaitTurn func(context.Context)) (entry, error) {
	for {
		q.mu.Lock()
		if of&ordinaryClass != 0 && !q.backlog.has(ordinaryClass) {
			q.throttle.reset()
		}
		for !q.backlog.has(of) && q.err == nil {
			q.changed.Wait()
		}
		if awaitTurn != nil && q.awaitsTurnLocked() {
			q.awaitLocked(awaitTurn)
		}
		var shed []entry
		if now := time.Now(); q.throttle.active(now) {
			shed = q.backlog.trim(now)
		}
		e, ok := q.backlog.pop(of)
		err := q.err
		q.changed.Broadcast()
		q.mu.Unlock()

		if q.report(shed); ok {
			q.ledger.queued.Add(-int64(e.messages))
			return e, nil
		} else if err != nil {
			return entry{}, err
		}
	}
}

// awaitsTurnLocked reports whether the next entry is an ordinary one.
func (q *queue) awaitsTurnLocked() bool {
	return q.backlog.has(ordinaryClass) && !q.backlog.has(urgentClass)
}

func (q *queue) awaitLocked(awaitTurn func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	q.interrupt = cancel
	q.throttle.setWaiting(time.Now(), true)
	q.mu.Unlock()
	awaitTurn(ctx)
	q.mu.Lock()
	q.throttle.setWaiting(time.Now(), false)
	q.interrupt = nil
}

// setWaiting is for a consumer that waits for its turn after it has popped an entry.
func (q *queue) setWaiting(waiting bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.throttle.setWaiting(time.Now(), waiting)
}

// finish has pop return err once the queue is empty.
func (q *queue) finish(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.notifyLocked()
}

// abort is finish, and sheds what is queued.
func (q *queue) abort(err error) {
	q.finish(err)
	q.mu.Lock()
	shed := q.backlog.clear()
	q.notifyLocked()
	q.mu.Unlock()
	q.report(shed)
}

func (q *queue) notifyLocked() {
	q.changed.Broadcast()
	if q.interrupt != nil && !q.awaitsTurnLocked() {
		q.interrupt()
	}
}

// report calls the application, so it must not be called with the lock held.
func (q *queue) report(shed []entry) {
	for _, e := range shed {
		q.ledger.shed(q.link, e.rpc)
		q.ledger.queued.Add(-int64(e.messages))
	}
}
