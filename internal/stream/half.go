package stream

import (
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// half is one direction of a duplex.
type half struct {
	stream   *duplex
	user     user
	deadline time.Time // the application's
	// err is why the application's calls wait for nothing any more. One that
	// need not wait gets its result from the stream beneath.
	err error
}

type user uint8

const (
	nobody user = iota
	application
	sluice
)

// Sleep implements wait.Caller.
func (h *half) Sleep(d time.Duration, wake, closed <-chan struct{}) error {
	h.stream.mu.Lock()
	defer h.stream.mu.Unlock()
	if h.err != nil {
		return h.err
	}
	return h.stream.sleepLocked(h.deadline, d, wake, closed)
}

// awaitLocked waits until ready, for as long as the application's call may.
func (h *half) awaitLocked(ready func() bool) error {
	for !ready() {
		if h.err != nil {
			return h.err
		}
		if err := h.stream.sleepLocked(h.deadline, control.Never, nil, nil); err != nil {
			return err
		}
	}
	return nil
}

// acquireLocked takes the half for a call of the application's.
func (h *half) acquireLocked() error {
	err := h.awaitLocked(func() bool { return h.user == nobody })
	if err == nil {
		h.user = application
	}
	return err
}

// borrowLocked takes the half for Sluice's own I/O, if it is free.
func (h *half) borrowLocked() bool {
	if h.user != nobody {
		return false
	}
	h.user = sluice
	if !h.deadline.IsZero() {
		_ = h.apply(time.Time{}) // fails only if the I/O will
	}
	return true
}

func (h *half) releaseLocked() {
	if h.user == sluice && !h.deadline.IsZero() {
		_ = h.apply(h.deadline)
	}
	h.user = nobody
	h.stream.notifyLocked()
}

func (h *half) endLocked(err error) {
	if h.err == nil && err != nil {
		h.err = err
		h.stream.notifyLocked()
	}
}

func (h *half) setDeadline(t time.Time) error {
	h.stream.mu.Lock()
	defer h.stream.mu.Unlock()
	h.deadline = t
	h.stream.notifyLocked()
	if h.user == sluice {
		return nil
	}
	return h.apply(t)
}

func (h *half) apply(deadline time.Time) error {
	if h == &h.stream.read {
		return h.stream.Stream.SetReadDeadline(deadline)
	}
	return h.stream.Stream.SetWriteDeadline(deadline)
}
