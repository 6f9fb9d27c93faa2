package pace

import (
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// server is all that a client knows of one peer.
type server struct {
	routes  []*route // one for each kind of message that the application has sent
	usedAt  time.Duration
	waiting int
}

// route leads one kind of message to its share.
type route struct {
	Destination
	kind   Kind
	server *server
	share  *share
}

// share is the client's part of one of a server's budgets. A route starts with a
// share of its own, and joins others when feedback shows that they have one budget.
type share struct {
	edge    control.Edge
	budget  uint32 // zero before any feedback
	streams streamWindow

	line    control.Line[waiter]
	alarm   wait.Alarm
	queryAt time.Duration // the earliest time for the next query
}

func (s *server) find(to Destination) *route {
	for _, r := range s.routes {
		if r.Protocol == to.Protocol && r.Priority == to.Priority {
			return r
		}
	}
	return nil
}

// routeLocked returns the route to a destination, and makes its server the most recently used.
func (t *Table) routeLocked(now time.Duration, to Destination) *route {
	t.forgetLocked(now)
	s, ok := t.servers.Get(to.Peer)
	if !ok {
		if s = new(server); !t.isClosed {
			t.servers.Add(to.Peer, s)
		}
	}
	s.usedAt = now
	r := s.find(to)
	if r == nil {
		r = &route{Destination: to, server: s}
		r.share = t.newShare(now, r)
		s.routes = append(s.routes, r)
	}
	return r
}

func (t *Table) newShare(now time.Duration, r *route) *share {
	return &share{edge: control.NewEdge(now, t.config.Pacer, r.kind != Roomless)}
}

// rerouteLocked leads r to the share of the given budget.
func (t *Table) rerouteLocked(now time.Duration, r *route, budget uint32) {
	old := r.share
	if i := slices.IndexFunc(r.server.routes, func(other *route) bool { return other.share.budget == budget }); i >= 0 {
		r.share = r.server.routes[i].share
	} else if old.budget != 0 { // other routes may still lead to the old budget
		r.share = t.newShare(now, r)
	}
	if r.share.budget = budget; r.share != old {
		t.regroupLocked(now, old)
	}
}

// forgetLocked drops idle servers. Doing so on every use needs no timer.
func (t *Table) forgetLocked(now time.Duration) {
	for {
		p, s, ok := t.servers.GetOldest()
		switch {
		case !ok || now-s.usedAt < 2*t.config.Pacer.Silence:
			return
		case s.waiting > 0:
			t.servers.Get(p)
			s.usedAt = now
		default:
			t.servers.Remove(p)
		}
	}
}
