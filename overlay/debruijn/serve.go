package debruijn

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// serve answers an upkeep request.
func (r *ring) serve(ctx context.Context, from peer.ID, data []byte) ([]byte, error) {
	req, err := parseRequest(data)
	if err != nil {
		return nil, err
	}
	select {
	case <-r.placed: // others can learn of its place half a round trip before it does
	case <-time.After(upkeep.Interval):
		return nil, errors.New("not a member yet")
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	var v view
	switch req.verb {
	case look:
		v = r.view(nil)
	case find:
		if v, err = r.find(ctx, req); err != nil {
			return nil, err
		}
	default:
		if req.sender.self.ID != from {
			return nil, fmt.Errorf("%s speaks for %s", from, req.sender.self.ID)
		}
		// One step, so that nodes that join at once each learn of the one before.
		v = r.view(func(t *table, now time.Time) {
			t.meet(now, req.sender.self)
			if req.verb == notify {
				t.hearPredecessor(now, &req.sender)
			}
		})
	}
	return v.encode(), nil
}

// find passes a request along the route to its key.
func (r *ring) find(ctx context.Context, req request) (view, error) {
	var route overlay.Route
	v := r.view(func(t *table, _ time.Time) { route = t.route(req.key, req.state) })
	if req.state = route.State; route.Next.ID == r.self.ID {
		return v, nil
	}
	if req.hops == math.MaxUint8 {
		return view{}, errors.New("search ran out of hops")
	}
	req.hops++
	return r.call(ctx, newContact(route.Next), &req)
}

// call sends a request, and returns the view that answers it.
func (r *ring) call(ctx context.Context, to contact, req *request) (view, error) {
	timeout := upkeep.Timeout
	if req.verb == find {
		timeout = upkeep.HandlerTimeout
	}
	reply, err := r.upkeep.Call(ctx, timeout, to.AddrInfo, req.encode())
	if err != nil {
		return view{}, err
	}
	v, err := parseView(reply)
	if err == nil && req.verb != find && v.self.ID != to.ID {
		return view{}, fmt.Errorf("%s answers for %s", to.ID, v.self.ID)
	}
	return v, err
}
