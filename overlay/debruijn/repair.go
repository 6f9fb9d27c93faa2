package debruijn

import (
	"context"
	"sync"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// reunionInterval is how often a node tries one of the nodes that it lost.
const reunionInterval = 5 * time.Second

// ask is call for a node of the table, which it leaves if it does not answer.
func (r *ring) ask(ctx context.Context, to contact, req *request) (v view, ok bool) {
	v, err := r.call(ctx, to, req)
	if err != nil && ctx.Err() == nil {
		r.Unreachable(to.ID)
	}
	return v, err == nil
}

// checkSuccessor is Chord's stabilization: it greets the successor, and moves
// on to a nearer one if that knows of any.
func (r *ring) checkSuccessor(ctx context.Context) {
	var confirmed contact
	for range maxWalk {
		own := r.view(nil)
		if len(own.successors) == 0 || own.successors[0].ID == confirmed.ID || ctx.Err() != nil {
			return
		}
		v, ok := r.ask(ctx, own.successors[0], &request{verb: greet, sender: view{self: own.self, predecessors: own.predecessors}})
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

// checkShortcuts renews the de Bruijn edges, from the view of the node nearest
// to where they start.
func (r *ring) checkShortcuts(ctx context.Context) {
	var confirmed, anchor contact
	for range maxWalk {
		v := r.view(func(t *table, _ time.Time) { anchor = t.anchor() })
		if anchor.ID == confirmed.ID || ctx.Err() != nil {
			return
		}
		if anchor.ID != r.self.ID {
			var ok bool
			if v, ok = r.ask(ctx, anchor, &request{verb: look}); !ok {
				continue
			}
		}
		confirmed = anchor
		r.update(func(t *table, now time.Time) { t.hearAnchor(now, &v) })
	}
}

// reunite tries a node that was lost. If it answers, it may be on a ring that a
// partition split off; joining that one too is enough for the two to merge.
func (r *ring) reunite(ctx context.Context) time.Duration {
	var (
		lost contact
		ok   bool
	)
	r.update(func(t *table, now time.Time) { lost, ok = t.suspects.next(now, len(t.successors) == 0) })
	if !ok {
		return reunionInterval
	}
	if v, err := r.call(ctx, lost, &request{verb: look}); err == nil && r.enter(ctx, v.self) == nil {
		r.update(func(t *table, now time.Time) { t.meet(now, v.self) })
		return upkeep.Interval // the others may be back too
	}
	return reunionInterval
}
