package debruijn

import (
	"math"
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
}

func (s *suspects) add(now time.Time, c contact) {
	s.clear(c.ID)
	if s.list = append(s.list, suspect{c, now}); len(s.list) > maxSuspects {
		s.clear(s.mostRedundant(now))
	}
}

// mostRedundant returns the suspect that was lost nearest in time to two others,
// for its age. Dropping that one leaves some from every period, so no amount of
// later churn erases the other side of a partition.
func (s *suspects) mostRedundant(now time.Time) (id peer.ID) {
	byAge := slices.SortedStableFunc(slices.Values(s.list), func(a, b suspect) int { return a.since.Compare(b.since) })
	least := math.Inf(1)
	for i := 1; i < len(byAge)-1; i++ {
		gap := byAge[i+1].since.Sub(byAge[i-1].since) + shunTime
		if crowding := float64(gap) / float64(now.Sub(byAge[i].since)+1); crowding < least {
			id, least = byAge[i].ID, crowding
		}
	}
	return id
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
