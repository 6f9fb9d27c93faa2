package debruijn

import (
	"context"
	"sync"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// reunionInterval is how often a node tries one of the nodes that it lost.
const reunionInterval = 5 * time.Second

// ask is call, and forgets a node that does not answer.
func (r *ring) ask(ctx context.Context, to contact, req *request) (v view, ok bool) {
	v, err := r.call(ctx, to, req)
	if err != nil && ctx.Err() == nil {
		r.update(func(t *table, now time.Time) { t.forget(now, to) })
	}
	return v, err == nil
}

// checkSuccessor is Chord's stabilization: it notifies the successor, and moves
// on to a nearer one if that knows of any.
func (r *ring) checkSuccessor(ctx context.Context) {
	var confirmed contact
	for range maxWalk {
		own := r.view(nil)
		if len(own.successors) == 0 || own.successors[0].ID == confirmed.ID || ctx.Err() != nil {
			return
		}
		v, ok := r.ask(ctx, own.successors[0], &request{verb: notify, sender: view{self: own.self, predecessors: own.predecessors}})
		if !ok {
			r.probe(ctx, own.successors[1:])
			continue
		}
		confirmed = v.self
		r.update(func(t *table, now time.Time) { t.hearSuccessor(now, &v) })
	}
}

// probe tries nodes all at once. Failures come together, and this way a run of
// dead successors costs one timeout, not one each.
func (r *ring) probe(ctx context.Context, contacts []contact) {
	var wg sync.WaitGroup
	for _, c := range contacts {
		wg.Go(func() { r.ask(ctx, c, &request{verb: look}) })
	}
	wg.Wait()
}

// checkShortcuts renews the shortcuts: it walks to the start of the image, and
// collects views from there to its end. It asks one node an interval, on average.
func (r *ring) checkShortcuts(ctx context.Context) time.Duration {
	var (
		s    survey
		next contact
	)
	r.update(func(t *table, _ time.Time) { s.image, next = t.image(), t.anchor() })
	for range maxWalk {
		v, ok := r.view(nil), true
		if next.ID != r.self.ID {
			v, ok = r.ask(ctx, next, &request{verb: look})
		}
		if !ok { // it is shunned now, so the next survey goes another way
			return upkeep.RetryInterval
		}
		r.update(func(t *table, now time.Time) { next, ok = s.hear(now, t, &v) })
		if !ok {
			break
		}
	}
	return time.Duration(max(s.views, 1)) * upkeep.Interval
}

// reunite tries a node that was lost. If it answers, it may be on a ring that a
// partition split off; joining that one too is enough for the two to merge.
func (r *ring) reunite(ctx context.Context) time.Duration {
	var (
		lost contact
		ok   bool
	)
	r.update(func(t *table, _ time.Time) { lost, ok = t.suspects.next() })
	if !ok {
		return reunionInterval
	}
	if v, err := r.call(ctx, lost, &request{verb: look}); err == nil && r.enter(ctx, v.self) == nil {
		r.update(func(t *table, now time.Time) { t.meet(now, v.self) })
		return upkeep.Interval // the others may be back too
	}
	return reunionInterval
}
