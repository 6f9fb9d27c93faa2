package debruijn

import (
	"cmp"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
)

// contact is a node and its place on the ring.
type contact struct {
	peer.AddrInfo
	position uint64
}

func newContact(info peer.AddrInfo) contact { return contact{info, uint64(Position(info.ID))} }

// Position returns a peer's place on the ring: the first key that it owns.
func Position(p peer.ID) overlay.Key { return overlay.KeyOf([]byte(p)) }

// A distance orders contacts by where they lie from a point.
type distance func(contact) uint64

func after(point uint64) distance  { return func(c contact) uint64 { return c.position - point } }
func before(point uint64) distance { return func(c contact) uint64 { return point - c.position } }

func around(point uint64) distance {
	return func(c contact) uint64 { return min(c.position-point, point-c.position) }
}

func (d distance) compare(a, b contact) int { return cmp.Compare(d(a), d(b)) }

// nearest returns the contact at the least distance, of a list that is not empty.
func (d distance) nearest(contacts []contact) contact { return slices.MinFunc(contacts, d.compare) }

// nearestFew returns up to count different contacts, nearest first.
func (d distance) nearestFew(count int, contacts []contact) []contact {
	few := make([]contact, 0, count+1)
	for _, c := range contacts {
		if len(few) == count && d(c) > d(few[count-1]) {
			continue
		}
		if i, found := slices.BinarySearchFunc(few, c, d.compare); !found {
			few = slices.Insert(few, i, c)[:min(len(few)+1, count)]
		}
	}
	return few
}

// beyond returns the contacts that lie farther than limit.
func (d distance) beyond(limit contact, contacts []contact) []contact {
	return slices.DeleteFunc(slices.Clone(contacts), func(c contact) bool { return d(c) <= d(limit) })
}

// within returns the contacts that lie nearer than limit.
func (d distance) within(limit contact, contacts []contact) []contact {
	return slices.DeleteFunc(slices.Clone(contacts), func(c contact) bool { return d(c) >= d(limit) })
}

func without(id peer.ID, contacts []contact) []contact {
	return slices.DeleteFunc(slices.Clone(contacts), func(c contact) bool { return c.ID == id })
}
