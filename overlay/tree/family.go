package tree

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// childTimeout is how long a child that has stopped asking keeps its place.
const childTimeout = upkeep.Interval + upkeep.RetryInterval + upkeep.Timeout

// family is a node's place in the tree. It does no I/O and has no lock.
//
// Epochs keep the tree free of cycles. They start at the root and only grow,
// and a node takes its parent's, so no node has a later one than its ancestors.
// A node moves only to a parent with a later epoch than its own, which
// therefore cannot be one of its descendants.
type family struct {
	self     peer.ID
	fanOut   int
	standing standing
	parent   peer.AddrInfo // zero at the root, and at an orphan
	children []child

	// The time of the latest petition, and the subtree that it stated.
	petitioned time.Time
	stated     uint32
}

type child struct {
	peer.AddrInfo
	subtree uint32
	heard   time.Time
}

func (f *family) isRoot() bool { return f.standing.root.ID == f.self }

func (f *family) subtree() uint32 {
	size := uint64(1)
	for _, c := range f.children {
		size += uint64(c.subtree)
	}
	return uint32(min(size, maxSize))
}

// size returns the number of nodes in the whole tree.
func (f *family) size() uint32 {
	if f.isRoot() {
		return f.subtree()
	}
	return max(f.standing.size, f.subtree())
}

// rule answers a petition.
func (f *family) rule(now time.Time, p *petition) ruling {
	f.expire(now)
	if f.isRoot() { // from the clock, so that epochs go on growing after a restart
		f.standing.epoch = max(f.standing.epoch+1, uint64(max(now.UnixNano(), 0)))
	}
	outcome, next := f.place(now, p)
	standing := f.standing
	standing.size = f.size()
	return ruling{outcome, standing, next}
}

func (f *family) place(now time.Time, p *petition) (outcome, peer.AddrInfo) {
	sender := child{p.sender, p.subtree, now}
	switch i := f.indexOf(sender.ID); {
	case p.subtree == 0 || i < 0 && f.standing.epoch <= p.epoch:
		f.forget(sender.ID)
		return deferred, peer.AddrInfo{}
	case f.standing.depth >= maxDepth:
		f.forget(sender.ID)
		return redirected, f.standing.root
	case i >= 0:
		f.children[i] = sender
	case len(f.children) < f.fanOut:
		f.children = append(f.children, sender)
	default:
		least := slices.MinFunc(f.children, func(a, b child) int { return cmp.Compare(a.subtree, b.subtree) })
		// Counted at once, so that a crowd spreads out. The child's next petition corrects it.
		f.children[f.indexOf(least.ID)].subtree = min(least.subtree+p.subtree, maxSize)
		return redirected, least.AddrInfo
	}
	return adopted, peer.AddrInfo{}
}

// owesPetition reports whether it is time for one. A new count does not wait
// for the interval, since shares of the root are unequal until it gets there.
func (f *family) owesPetition(now time.Time) bool {
	return !f.isRoot() && (f.parent.ID == "" || f.stated != f.subtree() || now.Sub(f.petitioned) >= upkeep.Interval)
}

func (f *family) petition(now time.Time) petition {
	f.petitioned, f.stated = now, f.subtree()
	return petition{sender: peer.AddrInfo{ID: f.self}, subtree: f.stated, epoch: f.standing.epoch}
}

// attach takes a node that has adopted this one for its parent, unless that
// might close a cycle.
func (f *family) attach(parent peer.AddrInfo, s standing) bool {
	stays := parent.ID == f.parent.ID && s.epoch == f.standing.epoch
	if !stays && s.epoch <= f.standing.epoch {
		return false
	}
	f.parent, f.standing = parent, s
	f.standing.depth++
	return true
}

// forget removes a parent or child.
func (f *family) forget(id peer.ID) {
	if f.parent.ID == id {
		f.parent = peer.AddrInfo{}
	}
	f.children = slices.DeleteFunc(f.children, func(c child) bool { return c.ID == id })
}

func (f *family) expire(now time.Time) {
	f.children = slices.DeleteFunc(f.children, func(c child) bool { return now.Sub(c.heard) > childTimeout })
}

func (f *family) indexOf(id peer.ID) int {
	return slices.IndexFunc(f.children, func(c child) bool { return c.ID == id })
}
