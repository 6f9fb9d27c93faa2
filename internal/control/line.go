package control

import "time"

// latePart is the part of its time that a call may wait before it is late.
const latePart = 4

// Line is the order among the calls of one sender, at the sender and at the
// server. The zero value is empty.
//
// It is first in, first out, until the oldest call is late. In lasting overload
// that order would answer each call just as it gives up, so the line then serves
// its newest call and lets the oldest expire. Calls that do not give up keep
// their order.
type Line[T any] struct {
	untimed, timed places[T]
	// timeout stands in for the unknown ones. It is zero until a call has given up.
	timeout time.Duration
	length  int
}

// Place is a call's place in a [Line].
type Place[T any] struct {
	Value *T
	Since time.Duration
	// MayGiveUp means that the call has a timeout, which is Timeout unless that is zero.
	MayGiveUp bool
	Timeout   time.Duration

	in           *places[T]
	older, newer *Place[T]
}

type places[T any] struct{ oldest, newest *Place[T] }

// Len returns the number of calls.
func (l *Line[T]) Len() int { return l.length }

// Add adds a call. It is the newest.
func (l *Line[T]) Add(p *Place[T]) {
	if p.in = &l.untimed; p.MayGiveUp {
		p.in = &l.timed
	}
	if p.older, p.newer = p.in.newest, nil; p.older != nil {
		p.older.newer = p
	} else {
		p.in.oldest = p
	}
	p.in.newest = p
	l.length++
}

// AddFirst adds a call that will not give up, ahead of all others like it.
func (l *Line[T]) AddFirst(p *Place[T]) {
	if p.in, p.older, p.newer = &l.untimed, nil, l.untimed.oldest; p.newer != nil {
		p.newer.older = p
	} else {
		p.in.newest = p
	}
	p.in.oldest = p
	l.length++
}

// Remove removes a call.
func (l *Line[T]) Remove(p *Place[T]) {
	if p.older != nil {
		p.older.newer = p.newer
	} else {
		p.in.oldest = p.newer
	}
	if p.newer != nil {
		p.newer.older = p.older
	} else {
		p.in.newest = p.older
	}
	p.in, p.older, p.newer = nil, nil, nil
	l.length--
}

// GaveUp notes that a call whose timeout was unknown has reached it.
func (l *Line[T]) GaveUp(now time.Duration, p *Place[T]) {
	if p.MayGiveUp && p.Timeout == 0 {
		l.timeout = now - p.Since
	}
}

// Next returns the call to serve now, or nil.
func (l *Line[T]) Next(now time.Duration) *T {
	switch untimed, timed := l.untimed.oldest, l.timed.oldest; {
	case l.length == 0:
		return nil
	case timed == nil, untimed != nil && untimed.Since <= timed.Since:
		return untimed.Value
	case l.late(now):
		return l.timed.newest.Value
	default:
		return timed.Value
	}
}

// Last returns the call that would be served last. The line is not empty.
func (l *Line[T]) Last(now time.Duration) *T {
	switch untimed, timed := l.untimed.newest, l.timed.newest; {
	case l.late(now):
		return l.timed.oldest.Value
	case timed == nil, untimed != nil && untimed.Since > timed.Since:
		return untimed.Value
	default:
		return timed.Value
	}
}

func (l *Line[T]) late(now time.Duration) bool {
	p := l.timed.oldest
	if p == nil {
		return false
	}
	timeout := p.Timeout
	if timeout == 0 {
		timeout = l.timeout
	}
	return timeout > 0 && now-p.Since > timeout/latePart
}
