package debruijn

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	maxSuspects = 32
	// shunTime outlasts the mention of a dead node in other nodes' views.
	shunTime = 20 * time.Second
)

// suspects are nodes that stopped answering. They are kept out of the table
// for a while, and tried in turn for ever, in case they were only cut off.
type suspects struct {
	list []suspect // the next to try first
}

type suspect struct {
	contact
	since time.Time
	burst int // the nodes lost within shunTime up to it, itself included
}

func (s *suspects) add(now time.Time, c contact) {
	s.clear(c.ID)
	burst := 1
	for _, x := range s.list {
		if now.Sub(x.since) < shunTime {
			burst++
		}
	}
	if s.list = append(s.list, suspect{c, now, burst}); len(s.list) > maxSuspects {
		s.clear(slices.MaxFunc(s.list, func(a, b suspect) int { return cmp.Compare(a.staleness(now), b.staleness(now)) }).ID)
	}
}

// staleness grows far more slowly for nodes that were lost together, as in a
// partition, so that later churn does not push them all off the list.
func (x suspect) staleness(now time.Time) time.Duration {
	return (now.Sub(x.since) - shunTime) / time.Duration(x.burst*x.burst)
}

func (s *suspects) clear(id peer.ID) {
	s.list = slices.DeleteFunc(s.list, func(x suspect) bool { return x.ID == id })
}

func (s *suspects) shuns(now time.Time, id peer.ID) bool {
	return slices.ContainsFunc(s.list, func(x suspect) bool { return x.ID == id && now.Sub(x.since) < shunTime })
}

// next returns the suspects in turn.
func (s *suspects) next() (contact, bool) {
	if len(s.list) == 0 {
		return contact{}, false
	}
	first := s.list[0]
	s.list = append(s.list[1:], first)
	return first.contact, true
}
