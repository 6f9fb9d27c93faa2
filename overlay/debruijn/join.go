package debruijn

import (
	"context"
	"errors"
	"time"
)

// maxWalk is the most nodes that one search asks in a row.
const maxWalk = 32

// join makes one attempt to take a place on the ring, through a member.
func (r *ring) join(ctx context.Context, member contact) error {
	// Edges first: messages may come as soon as the node has a place.
	anchor, err := r.call(ctx, member, &request{verb: find, key: 2 * r.self.position})
	if err != nil {
		return err
	}
	r.update(func(t *table, now time.Time) { t.hearShortcuts(now, anchor.run()) })
	return r.enter(ctx, member)
}

// enter has the node before this one, on the member's ring, take it for successor.
func (r *ring) enter(ctx context.Context, member contact) error {
	// One short of its position, which the ring may think that it owns already.
	v, err := r.call(ctx, member, &request{verb: find, key: r.self.position - 1})
	if err != nil {
		return err
	}
	predecessor := v.self
	for range maxWalk {
		if v, err = r.call(ctx, predecessor, &request{verb: insert, sender: view{self: r.view(nil).self}}); err != nil {
			return err
		}
		predecessor = before(r.self.position).nearest(append(without(r.self.ID, v.successors), v.self))
		if predecessor.ID == v.self.ID {
			r.update(func(t *table, now time.Time) { t.settleAfter(now, &v) })
			return nil
		}
	}
	return errors.New("others keep joining in between")
}
