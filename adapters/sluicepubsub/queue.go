package sluicepubsub

import (
	"context"
	"sync"
	"time"
)

// queue is a backlog between one producer and one consumer. Whatever enters it
// is either popped or reported to the ledger.
type queue struct {
	link   link
	ledger *ledger

	mu      sync.Mutex
	changed sync.Cond
	backlog backlog
	err     error // why nothing more can be pushed
	// interrupt, unless nil, ends the consumer's wait for a turn.
	interrupt context.CancelFunc
}

func newQueue(on link, config Config, ledger *ledger) *queue {
	q := &queue{link: on, ledger: ledger, backlog: newBacklog(config)}
	q.changed.L = &q.mu
	return q
}

// push blocks only while control that must not be lost has filled its lane.
func (q *queue) push(r rpc, kept bool) error {
	e := entry{rpc: r, kept: kept, queuedAt: time.Now()}
	q.ledger.queued.Add(int64(e.messages))

	q.mu.Lock()
	shed, err := q.pushLocked(e)
	q.mu.Unlock()
	q.report(shed)
	return err
}

func (q *queue) pushLocked(e entry) ([]entry, error) {
	for ; q.err == nil; q.changed.Wait() {
		if shed, ok := q.backlog.push(e); ok {
			q.notifyLocked()
			return shed, nil
		}
	}
	return []entry{e}, q.err
}

// pop returns the next entry. Before an ordinary one it calls awaitTurn, unless
// that is nil, with a context that ends if something urgent comes meanwhile.
func (q *queue) pop(awaitTurn func(context.Context)) (entry, error) {
	for {
		q.mu.Lock()
		for q.backlog.empty() && q.err == nil {
			q.changed.Wait()
		}
		if awaitTurn != nil && q.backlog.urgent.size == 0 && !q.backlog.empty() {
			q.awaitLocked(awaitTurn)
		}
		shed := q.backlog.trim(time.Now())
		e, ok := q.backlog.pop()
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

func (q *queue) awaitLocked(awaitTurn func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	q.interrupt = cancel
	q.mu.Unlock()
	awaitTurn(ctx)
	q.mu.Lock()
	q.interrupt = nil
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
	if q.interrupt != nil && (q.backlog.urgent.size > 0 || q.backlog.empty()) {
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
