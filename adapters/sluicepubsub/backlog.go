package sluicepubsub

import (
	"slices"
	"time"
)

const (
	// maxQueued limits the RPCs in each lane of a backlog.
	maxQueued = 1024
	// maxQueuedLargest limits the bytes in each lane, in RPCs of the largest size.
	maxQueuedLargest = 4
	// congestedAt is the number of waiting RPCs at which a stock router would
	// begin to drop. From there on, advice is not worth the capacity that it takes.
	congestedAt = 32
)

// entry is an RPC in a backlog.
type entry struct {
	rpc
	queuedAt time.Time
	// kept means that a publisher has waited for this place. It is outside the
	// backlog's limits, since pacing has its own.
	kept bool
}

// lane is a queue of entries, and the size of those that are not kept.
type lane struct {
	entries     []entry
	size, bytes int
}

func (l *lane) push(e entry) {
	l.entries = append(l.entries, e)
	l.add(e, 1)
}

func (l *lane) remove(i int) entry {
	e := l.entries[i]
	copy(l.entries[1:], l.entries[:i]) // i is near the front
	l.entries[0] = entry{}
	l.entries = l.entries[1:]
	l.add(e, -1)
	return e
}

func (l *lane) add(e entry, sign int) {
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

	urgent, ordinary lane
}

func newBacklog(config Config) backlog {
	return backlog{maxBytes: maxQueuedLargest * config.MaxMessageSize, maxDelay: config.MaxDelay}
}

// push adds e, and returns what has been shed, which may be e. It is not ok if
// e can neither be added nor shed.
func (b *backlog) push(e entry) (shed []entry, ok bool) {
	switch full := b.urgent.size >= maxQueued || b.urgent.bytes+len(e.frame) > b.maxBytes && b.urgent.size > 0; {
	case !e.urgent():
		b.ordinary.push(e)
		return b.trim(e.queuedAt), true
	case e.advisory() && (full || len(b.ordinary.entries) >= congestedAt):
		return []entry{e}, true
	case full:
		return nil, false
	}
	b.urgent.push(e)
	return nil, true
}

// trim sheds what is too old or too much.
func (b *backlog) trim(now time.Time) (shed []entry) {
	for l := &b.ordinary; l.size > 0; {
		oldest := slices.IndexFunc(l.entries, func(e entry) bool { return !e.kept })
		if l.size <= maxQueued && l.bytes <= b.maxBytes && now.Sub(l.entries[oldest].queuedAt) <= b.maxDelay {
			break
		}
		shed = append(shed, l.remove(oldest))
	}
	return shed
}

// pop removes the next entry. Call trim first.
func (b *backlog) pop() (e entry, ok bool) {
	switch {
	case len(b.urgent.entries) > 0:
		return b.urgent.remove(0), true
	case len(b.ordinary.entries) > 0:
		return b.ordinary.remove(0), true
	}
	return entry{}, false
}

func (b *backlog) empty() bool { return len(b.urgent.entries)+len(b.ordinary.entries) == 0 }

// clear removes everything.
func (b *backlog) clear() []entry {
	all := slices.Concat(b.urgent.entries, b.ordinary.entries)
	b.urgent, b.ordinary = lane{}, lane{}
	return all
}
