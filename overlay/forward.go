package overlay

import (
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// retryInterval is how often messages that cannot move are routed again.
const retryInterval = 250 * time.Millisecond

// forward puts a parcel in the queue for its next step. Like all that follow
// but retryStranded, it needs the node locked.
func (n *Node) forward(p *parcel) {
	route, err := n.route(Transit{Key: Key(p.Key), From: p.from, State: p.State})
	if err != nil {
		n.drop(p, frame.Rejected)
		return
	}
	n.enqueue(p, &route)
}

// route asks the topology, and checks its answer.
func (n *Node) route(t Transit) (Route, error) {
	route, err := n.topology.Route(t)
	switch {
	case err != nil:
		return Route{}, err
	case len(route.State) > frame.MaxState:
		return Route{}, fmt.Errorf("overlay: Route.State of %d bytes is over the limit of %d", len(route.State), frame.MaxState)
	case route.Next.ID == n.self && n.config.Handler == nil:
		return Route{}, errNoHandler
	}
	return route, nil
}

func (n *Node) enqueue(p *parcel, route *Route) {
	p.onward, p.acyclic = route.State, route.Acyclic
	if !p.copied && len(route.Copies) > 0 {
		p.copied = true
		for _, to := range route.Copies {
			if to.ID != "" && to.ID != n.self {
				n.push(p.clone(), to)
			}
		}
	}
	n.push(p, route.Next)
}

func (n *Node) push(p *parcel, to peer.AddrInfo) {
	if p.Hops == frame.MaxHops && to.ID != n.self {
		n.drop(p, frame.TooFar)
		return
	}
	n.queueFor(to).push(p)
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
		out = &outbound{node: n, queue: newQueue(n.weight)}
		n.outbound[to.ID] = out
		n.workers.Go(out.run)
	}
	out.peer = to
	return out.queue
}

// reroute finds new ways for the parcels of a queue that cannot move. Copies
// have no other way, so they stay unless their link has failed.
func (n *Node) reroute(q *queue, failed bool) {
	for _, p := range q.drain() {
		switch {
		case !p.isCopy:
			n.forward(p)
		case failed:
			n.drop(p, frame.Broken)
		default:
			q.push(p)
		}
	}
	n.wakeSenders()
}

func (n *Node) drop(p *parcel, why frame.Status) {
	n.stats.Lost += uint64(p.Count)
	p.release()
	if p.Request {
		p.answer(why, nil)
	}
}

// retryStranded keeps routing the parcels that had no route, until Close.
func (n *Node) retryStranded() {
	for n.await(n.stranded.ready) && n.sleep(retryInterval) {
		n.mu.Lock()
		n.reroute(n.stranded, false)
		n.mu.Unlock()
	}
}
