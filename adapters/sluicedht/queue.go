package sluicedht

import (
	"container/list"
	"context"
	"sync"
	"time"
)

// queue is a lock for callers that have deadlines. It holds nothing but those
// callers. The zero value is unlocked.
//
// Served strictly in order, the callers of an overloaded peer would each get
// their turn just as their time ran out, and the peer would work for nobody. So
// a caller that has waited for half its time gives way to those that have not.
//
// A store ends a call whose lookup has been paid for, and should not wait behind the
// lookups of all later calls. So stores wait apart, and get every other turn.
type queue struct {
	mu     sync.Mutex
	held   bool
	stored bool // the latest turn was a store's
	// The lists are of *waiter, and have the oldest at the front.
	timely, late, stores list.List
}

type waiter struct {
	granted chan struct{}
	lateAt  time.Time // zero if it has no deadline
	in      *list.List
	place   *list.Element
}

func (q *queue) acquire(ctx context.Context) error { return q.await(ctx, &q.timely) }

func (q *queue) acquireToStore(ctx context.Context) error { return q.await(ctx, &q.stores) }

func (q *queue) await(ctx context.Context, in *list.List) error {
	w := q.join(ctx, in)
	if w == nil {
		return nil
	}
	select {
	case <-w.granted:
		return nil
	case <-ctx.Done():
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	if w.in == nil { // it was granted meanwhile
		q.grantLocked()
	} else {
		w.moveTo(nil)
	}
	return ctx.Err()
}

// join takes the lock if it is free, and otherwise returns the caller's place.
func (q *queue) join(ctx context.Context, in *list.List) *waiter {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.held {
		q.held = true
		return nil
	}
	w := &waiter{granted: make(chan struct{})}
	if deadline, ok := ctx.Deadline(); ok {
		w.lateAt = deadline.Add(-time.Until(deadline) / 2)
	}
	w.moveTo(in)
	return w
}

func (q *queue) release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.grantLocked()
}

func (q *queue) grantLocked() {
	w := q.nextLocked(time.Now())
	if q.stored = q.stores.Len() > 0 && (w == nil || !q.stored); q.stored {
		w = q.stores.Front().Value.(*waiter)
	}
	if q.held = w != nil; q.held {
		w.moveTo(nil)
		close(w.granted)
	}
}

// nextLocked returns the oldest timely waiter, or else the youngest late one.
func (q *queue) nextLocked(now time.Time) *waiter {
	for q.timely.Len() > 0 {
		w := q.timely.Front().Value.(*waiter)
		if w.lateAt.IsZero() || now.Before(w.lateAt) {
			return w
		}
		w.moveTo(&q.late)
	}
	if q.late.Len() > 0 {
		return q.late.Back().Value.(*waiter)
	}
	return nil
}

// moveTo puts w at the back of a list, or in none.
func (w *waiter) moveTo(to *list.List) {
	if w.in != nil {
		w.in.Remove(w.place)
	}
	if w.in = to; to != nil {
		w.place = to.PushBack(w)
	}
}
