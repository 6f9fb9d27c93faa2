package overlay

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// forward puts a message in the queue for its next step. Like all that follow,
// it needs the node locked.
func (n *Node) forward(m *message) {
	m.queued = time.Now()
	if m.expired(m.queued) {
		n.drop(m, frame.Expired)
		return
	}
	route, err := n.route(m)
	if err != nil {
		n.drop(m, frame.Rejected)
		return
	}
	n.enqueue(m, &route)
}

// route asks the topology, checks its answer, and settles on one next peer.
func (n *Node) route(m *message) (Route, error) {
	route, err := n.topology.Route(Transit{Key: Key(m.Key), From: m.from, State: m.State})
	if err != nil {
		return Route{}, err
	}
	switch route.Next = n.choose(&route); {
	case len(route.State) > frame.MaxState:
		return Route{}, fmt.Errorf("overlay: Route.State of %d bytes is over the limit of %d", len(route.State), frame.MaxState)
	case route.Next.ID == n.self && n.config.Handler == nil:
		return Route{}, errNoHandler
	}
	return route, nil
}

func (n *Node) enqueue(m *message, route *Route) {
	m.onward, m.ends, m.acyclic = route.State, route.Keys, route.Acyclic
	if !m.copied && len(route.Copies) > 0 {
		m.copied, m.Pinned = true, true
		for _, to := range route.Copies {
			if to.ID != "" && to.ID != n.self {
				n.push(m.clone(), to)
			}
		}
	}
	n.push(m, route.Next)
}

func (n *Node) push(m *message, to peer.AddrInfo) {
	if m.Hops == frame.MaxHops && to.ID != n.self {
		n.drop(m, frame.TooFar)
		return
	}
	q := n.queueFor(to)
	q.push(m)
	n.bypass(time.Now(), q, m)
	n.changed.raise()
}

// queueFor returns the queue that leads to a peer, starting a link if need be.
func (n *Node) queueFor(to peer.AddrInfo) *queue {
	switch to.ID {
	case "":
		return n.stranded
	case n.self:
		return n.arrived
	}
	out, ok := n.outbound[to.ID]
	if !ok {
		out = &outbound{node: n, queue: newQueue(n.weight), down: time.Now()}
		n.outbound[to.ID] = out
		n.workers.Go(out.run)
	}
	out.peer = to
	return out.queue
}

// take serves the next eligible message of a queue, and drops those on the way
// that have expired.
func (n *Node) take(q *queue, eligible func(*message) bool) *message {
	for m := q.peek(eligible); m != nil; m = q.peek(eligible) {
		if !m.expired(time.Now()) {
			q.serve(m)
			return m
		}
		q.remove(m)
		n.drop(m, frame.Expired)
	}
	return nil
}

// reroute finds new ways for the messages of a queue that cannot move. Copies
// have no other way, so they stay unless their link has failed.
func (n *Node) reroute(q *queue, failed bool) {
	for _, m := range q.all() {
		if m.isCopy {
			if failed {
				q.remove(m)
				n.drop(m, frame.Broken)
			}
			continue
		}
		switch route, err := n.route(m); {
		case err != nil:
			q.remove(m)
			n.drop(m, frame.Rejected)
		case n.queueFor(route.Next) != q:
			q.remove(m)
			n.enqueue(m, &route)
		}
	}
}

func (n *Node) drop(m *message, why frame.Status) {
	n.stats.Lost += uint64(m.Count)
	if why == frame.Expired {
		n.stats.Expired++
	}
	m.done(m.result(why))
}
