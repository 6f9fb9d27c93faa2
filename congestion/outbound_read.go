package congestion

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"github.com/sluice-p2p/sluice/internal/wire"
)

// maxUnread is how much of the handler's data the client buffers to get at the
// feedback behind it. It is more than the transports let a peer send unread.
const maxUnread = 1 << 20

// listening is the state of what comes back from the server.
type listening struct {
	// These belong to the user of the read half.
	greeting []byte // of a shortcut, until the server has echoed it
	left     int    // bytes of the current data frame
	raw      bool   // the rest of the stream is the handler's
	ended    bool   // the handler has closed its side

	// These are guarded by the stream's mu.
	unread bytes.Buffer
	heard  bool  // some frame has come
	broken error // why no more will
}

func (s *outbound) Read(p []byte) (n int, err error) {
	s.mu.Lock()
	s.flushOpeningLocked()
	err = s.read.awaitLocked(func() bool { return s.read.user == nobody || s.unread.Len() > 0 })
	switch {
	case err != nil:
	case s.unread.Len() > 0:
		if n, _ = s.unread.Read(p); s.unread.Len() == 0 {
			s.unread = bytes.Buffer{}
		}
	case s.broken != nil:
		err = s.broken
	default:
		s.read.user = application
		s.mu.Unlock()
		n, err = s.readData(p)
		s.mu.Lock()
		s.read.releaseLocked()
		if err != nil && s.read.err != nil {
			err = s.read.err
		}
	}
	if !s.settledLocked() {
		s.listLocked(&s.client.chores, s)
	}
	s.mu.Unlock()
	return n, err
}

// readData reads the handler's data, taking in the frames on the way.
func (s *outbound) readData(p []byte) (int, error) {
	for !s.raw && s.left == 0 && len(p) > 0 {
		if s.ended {
			return 0, io.EOF
		}
		if err := s.readFrame(); err != nil {
			return 0, err
		}
	}
	if s.raw {
		return s.in.Read(p)
	}
	return s.readPayload(p, &s.left)
}

func (s *outbound) readFrame() error {
	var f wire.Frame
	var err error
	if s.greeting != nil {
		err = s.readGreeting()
	}
	if err == nil {
		err = wire.Read(s.in, &f)
	}
	s.mu.Lock()
	// A deadline is the application's; without one, a timeout is the transport's.
	resumable := err != nil && s.read.user == application && isTimeout(err)
	if err == nil {
		s.heard, err = true, s.takeFrameLocked(&f)
	} else if s.single() && s.unansweredLocked() > 0 {
		err = unexpected(err)
	}
	closeRead := err == nil && s.single() && s.read.err != nil
	s.mu.Unlock()

	switch {
	case closeRead:
		_ = s.Stream.CloseRead() // it was put off until the decision
	case err != nil && !resumable:
		return s.breakOff(err)
	}
	return err
}

func (s *outbound) takeFrameLocked(f *wire.Frame) error {
	switch {
	case f.Kind == wire.KindFeedback:
		return s.hearLocked(&f.Feedback)
	case f.Kind == wire.KindRaw && s.single() && s.unansweredLocked() == 0:
		s.raw = true
	case f.Kind == wire.KindData && !s.single() && !s.ended:
		s.left = int(f.Length)
	case f.Kind == wire.KindEnd && !s.single():
		s.ended = true
	default:
		return fmt.Errorf("%w: kind %#02x out of place", wire.ErrMalformed, byte(f.Kind))
	}
	return nil
}

// tend sends the ping and reads the feedback, if the application has not.
func (s *outbound) tend() (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listed = false
	return s.listenLocked()
}

// listenLocked reads feedback in the background until none is outstanding. If
// the application is reading, it does nothing: Read takes the feedback in, and
// has the stream tended again when it returns.
func (s *outbound) listenLocked() (started bool) {
	wanted := func() bool { return !s.settledLocked() && s.unread.Len() < maxUnread }
	if !wanted() || !s.read.borrowLocked() {
		return false
	}
	go func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		defer s.read.releaseLocked()
		for s.flushOpeningLocked(); wanted(); {
			s.mu.Unlock()
			if s.left > 0 {
				s.stash()
			} else {
				_ = s.readFrame() // it is in s.broken
			}
			s.mu.Lock()
		}
	}()
	return true
}

// stash moves some of the current data frame out of the way.
func (s *outbound) stash() {
	var chunk [4 << 10]byte
	n, err := s.readPayload(chunk[:], &s.left)
	s.mu.Lock()
	if s.read.err == nil {
		s.unread.Write(chunk[:n])
		s.notifyLocked()
	}
	s.mu.Unlock()
	if err != nil {
		_ = s.breakOff(err)
	}
}

// CloseRead keeps the stream open for as long as feedback may come on it.
func (s *outbound) CloseRead() error {
	s.mu.Lock()
	s.read.failLocked(errReadClosed)
	s.unread = bytes.Buffer{}
	needed := !s.single() || !s.settledLocked()
	if !s.single() && s.read.user == application {
		s.read.deadline = time.Now() // interrupts its Read
		_ = s.read.apply(s.read.deadline)
	}
	s.listenLocked()
	s.mu.Unlock()
	if needed {
		return nil
	}
	return s.Stream.CloseRead()
}
