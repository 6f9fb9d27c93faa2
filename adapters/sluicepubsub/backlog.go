package sluicepubsub

import (
	"slices"
	"time"
)

const (
	// maxQueued limits the RPCs in each class of a backlog.
	maxQueued = 1024
	// maxQueuedLargest limits the bytes in each class, in RPCs of the largest size.
	maxQueuedLargest = 4
	// congestedAt is the number of waiting RPCs at which a plain router would
	// begin to drop. From there on, advice is not worth the capacity that it takes.
	congestedAt = 32
)

// classes is a set of the two classes of RPC; see rpc.urgent.
type classes uint8

const (
	urgentClass classes = 1 << iota
	ordinaryClass
	bothClasses = urgentClass | ordinaryClass
)

// entry is an RPC in a backlog.
type entry struct {
	rpc
	queuedAt time.Time
	// kept means that a publisher has waited for this place. It is outside the
	// backlog's limits, since pacing has its own.
	kept bool
}

// fifo holds the entries of one class, and the size of those that are not kept.
type fifo struct {
	entries     []entry
	size, bytes int
}

func (l *fifo) push(e entry) {
	l.entries = append(l.entries, e)
	l.add(e, 1)
}

func (l *fifo) remove(i int) entry {
	e := l.entries[i]
	copy(l.entries[1:], l.entries[:i]) // i is near the front
	l.entries[0] = entry{}
	l.entries = l.entries[1:]
	l.add(e, -1)
	return e
}

// oldest returns the index of the first entry that is not kept.
func (l *fifo) oldest() int {
	return slices.IndexFunc(l.entries, func(e entry) bool { return !e.kept })
}

func (l *fifo) add(e entry, sign int) {
	if !e.kept {
		l.size += sign
		l.bytes += sign * len(e.frame)
	}
}

// backlog is what waits on a link. Urgent RPCs go first and, unless they are
// advisory, are never shed. The others are shed oldest first.
type backlog struct {
	maxBytes int
	maxDelay time.Duration

	urgent, ordinary fifo
}

func newBacklog(config Config) backlog {
	return backlog{maxBytes: maxQueuedLargest * config.MaxMessageSize, maxDelay: config.MaxDelay}
}

// push adds e, and returns what has been shed, which may be e. It is not ok if
// e can neither be added nor shed. Messages are shed only if the link is throttled.
func (b *backlog) push(e entry, throttled bool) (shed []entry, ok bool) {
	switch full := !b.fits(&b.urgent, e); {
	case !e.urgent() && throttled:
		b.ordinary.push(e)
		return b.trim(e.queuedAt), true
	case !e.urgent():
		if ok = e.kept || b.fits(&b.ordinary, e) && !b.overdue(e.queuedAt); ok {
			b.ordinary.push(e)
		}
		return nil, ok
	case e.advisory() && (full || len(b.ordinary.entries) >= congestedAt):
		return []entry{e}, true
	case full:
		return nil, false
	}
	b.urgent.push(e)
	return nil, true
}

func (b *backlog) fits(l *fifo, e entry) bool {
	return l.size == 0 || l.size < maxQueued && l.bytes+len(e.frame) <= b.maxBytes
}

// overdue reports whether a message that may be shed has waited for too long.
func (b *backlog) overdue(now time.Time) bool {
	l := &b.ordinary
	return l.size > 0 && now.Sub(l.entries[l.oldest()].queuedAt) > b.maxDelay
}

// trim sheds what is too old or too much.
func (b *backlog) trim(now time.Time) (shed []entry) {
	for l := &b.ordinary; l.size > maxQueued || l.bytes > b.maxBytes || b.overdue(now); {
		shed = append(shed, l.remove(l.oldest()))
	}
	return shed
}

// pop removes the next entry of the given classes.
func (b *backlog) pop(of classes) (e entry, ok bool) {
	switch {
	case b.has(of & urgentClass):
		return b.urgent.remove(0), true
	case b.has(of & ordinaryClass):
		return b.ordinary.remove(0), true
	}
	return entry{}, false
}

func (b *backlog) has(of classes) bool {
	return of&urgentClass != 0 && len(b.urgent.entries) > 0 || of&ordinaryClass != 0 && len(b.ordinary.entries) > 0
}

// clear removes everything.
func (b *backlog) clear() []entry {
	all := slices.Concat(b.urgent.entries, b.ordinary.entries)
	b.urgent, b.ordinary = fifo{}, fifo{}
	return all
}
