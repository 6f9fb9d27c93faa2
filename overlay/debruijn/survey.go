package debruijn

import (
	"slices"
	"time"
)

// survey collects a node's shortcuts from the views of others. It does no I/O.
type survey struct {
	image arc
	run   []contact // in ring order, from the start of the image
	views int       // that went into the run
}

// hear applies a view, and returns the node to ask next. When there is none, it
// has put the shortcuts in the table.
func (s *survey) hear(now time.Time, t *table, v *view) (next contact, more bool) {
	alive := func(contacts []contact) []contact {
		return slices.DeleteFunc(slices.Clone(contacts), func(c contact) bool { return c.ID != v.self.ID && t.suspects.shuns(now, c.ID) })
	}
	added := alive(v.successors)
	if s.views == 0 {
		added = alive(v.run())
		if nearer := around(s.image.start).nearest(added); nearer.ID != v.self.ID && !span(added).contains(s.image.start) {
			return nearer, true
		}
	}
	s.run = append(s.run, added...)
	s.views++
	last := s.run[len(s.run)-1]
	if last.ID != v.self.ID && len(s.run) < maxShortcuts && span(s.run).length != 0 && s.image.contains(last.position) {
		return last, true
	}
	t.hearShortcuts(now, s.run)
	return contact{}, false
}
