package congestion

import (
	"container/list"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
)

// destination is where a message goes.
type destination struct {
	peer     peer.ID
	protocol protocol.ID
	priority bool // by ProtocolConfig.PriorityIf
}

// edge is all that a client knows of one server.
type edge struct {
	routes  []route // one for each kind of message that the application has sent
	usedAt  time.Duration
	waiting int
}

// route leads one kind of message to its lane.
type route struct {
	protocol protocol.ID
	priority bool
	plain    bool    // the server has no Sluice on this protocol
	conn     connKey // where the host last found that it has
	lane     *lane
}

// lane is the client's share of one of a server's budgets. A route starts with
// a lane of its own, and joins others when feedback shows that they share one.
type lane struct {
	pacer
	budget  uint32    // zero before any feedback
	waiters list.List // of chan struct{}; only the first watches the time
}

// find returns the route for a destination, or nil. It is valid until the next
// call of route.
func (e *edge) find(to destination) *route {
	i := slices.IndexFunc(e.routes, func(r route) bool { return r.protocol == to.protocol && r.priority == to.priority })
	if i < 0 {
		return nil
	}
	return &e.routes[i]
}

// route is like find, but adds the route if there is none.
func (e *edge) route(now time.Duration, to destination, params control.PacerParams) *route {
	if r := e.find(to); r != nil {
		return r
	}
	e.routes = append(e.routes, route{
		protocol: to.protocol,
		priority: to.priority,
		lane:     &lane{pacer: newPacer(now, params)},
	})
	return &e.routes[len(e.routes)-1]
}

// reroute leads r to the lane of the given budget.
func (e *edge) reroute(now time.Duration, r *route, budget uint32, params control.PacerParams) {
	r.lane.wakeAll()
	if i := slices.IndexFunc(e.routes, func(other route) bool { return other.lane.budget == budget }); i >= 0 {
		r.lane = e.routes[i].lane
		return
	}
	if r.lane.budget != 0 { // other routes may still lead to the old budget
		r.lane = &lane{pacer: newPacer(now, params)}
	}
	r.lane.budget = budget
}

func (l *lane) wakeAll() {
	for w := l.waiters.Front(); w != nil; w = w.Next() {
		signal(w.Value.(chan struct{}))
	}
}

// retryAfter estimates the wait of a caller that joined the lane now.
func (l *lane) retryAfter(now time.Duration) time.Duration {
	queue := min(float64(l.waiters.Len())/l.rate(now), l.silence.Seconds())
	return min(l.delay(now)+time.Duration(queue*float64(time.Second)), l.silence)
}
