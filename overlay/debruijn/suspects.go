package debruijn

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	maxSuspects = 32
	// shunTime outlasts the mention of a dead node in other nodes' views.
	shunTime = 20 * time.Second
	// mournTime is how long a node that has company looks for one that it lost.
	mournTime = 10 * time.Minute
)

// suspects are nodes that stopped answering. They are kept out of the table
// for a while, and tried now and then in case they were only cut off.
type suspects struct {
	list []suspect // the next to try first
}

type suspect struct {
	contact
	since time.Time
}

func (s *suspects) add(now time.Time, c contact) {
	s.clear(c.ID)
	if len(s.list) == maxSuspects {
		s.clear(slices.MinFunc(s.list, func(a, b suspect) int { return a.since.Compare(b.since) }).ID)
	}
	s.list = append(s.list, suspect{c, now})
}

func (s *suspects) clear(id peer.ID) {
	s.list = slices.DeleteFunc(s.list, func(x suspect) bool { return x.ID == id })
}

func (s *suspects) shuns(now time.Time, id peer.ID) bool {
	return slices.ContainsFunc(s.list, func(x suspect) bool { return x.ID == id && now.Sub(x.since) < shunTime })
}

// next returns the suspects in turn. A node that is alone gives up on none.
func (s *suspects) next(now time.Time, alone bool) (contact, bool) {
	if !alone {
		s.list = slices.DeleteFunc(s.list, func(x suspect) bool { return now.Sub(x.since) > mournTime })
	}
	if len(s.list) == 0 {
		return contact{}, false
	}
	first := s.list[0]
	s.list = append(s.list[1:], first)
	return first.contact, true
}
