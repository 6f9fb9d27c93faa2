package overlay

import (
	"math"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// The cost of a link is the load that its peer reports, in percent, and these.
const (
	// unknownLoad stands in for a report, so a new link is opened only once the
	// peers of the open ones are half busy.
	unknownLoad = 50
	// messageCost is added for each message that would be ahead on the link. It
	// is what tells links apart in overload, and between two reports.
	messageCost = 10
	// downCost is added for each retryInterval that the link has been down.
	downCost = 100
)

// choose returns the peer of a route that is likely to take a message soonest.
func (n *Node) choose(route *Route) peer.AddrInfo {
	now, next := time.Now(), route.Next
	if len(route.Alternatives) > 0 {
		next = n.cheapest(now, next, route.Alternatives)
	}
	if out := n.outbound[next.ID]; out != nil && out.session == nil && now.Sub(out.down) >= retryInterval {
		next = n.cheapest(now, next, route.Detours)
	}
	return next
}

func (n *Node) cheapest(now time.Time, first peer.AddrInfo, others []peer.AddrInfo) (best peer.AddrInfo) {
	peers, least := append(slices.Clip(others), first), math.Inf(1)
	n.turn++
	for i := range peers {
		p := peers[(i+n.turn)%len(peers)]
		if cost := n.cost(now, p.ID); cost < least && p.ID != "" {
			best, least = p, cost
		}
	}
	return best
}

func (n *Node) cost(now time.Time, p peer.ID) float64 {
	out := n.outbound[p]
	switch {
	case out == nil:
		return unknownLoad
	case out.session == nil:
		return unknownLoad + messageCost*float64(out.queue.length) + downCost*float64(now.Sub(out.down))/float64(retryInterval)
	default:
		return float64(out.session.load) + messageCost*float64(out.queue.length+len(out.session.slots.held))
	}
}
