package stream

import (
	"fmt"
	"io"
	"time"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// maxUnread is how much of the handler's data the client buffers to get at the
// feedback behind it. Past that it goes on without feedback, as a plain peer does.
const maxUnread = 1 << 20

// listener is the read half of an outbound.
type listener struct {
	// These belong to the user of the read half.
	left int  // bytes of the current data frame
	raw  bool // the rest of the stream is the handler's

	// These are guarded by the stream's mu.
	unread       buffer
	ended        bool  // the handler has closed its side; it changes only under the read half too
	clogged      bool  // unread can take no more
	confirming   bool  // a write waits for the answer to its message
	openAnswered bool  // the server answers an Open frame
	heard        bool  // some frame has come
	broken       error // why no more will
	stopped      bool  // the read half of the stream beneath is closed
}

// expectingLocked reports whether feedback is to come, and can be got at.
func (s *outbound) expectingLocked() bool {
	return (s.unansweredLocked() > 0 || s.openAnswered && !s.heard) && s.broken == nil && !s.stopped && !s.clogged
}

func (s *outbound) Read(p []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.openSoonLocked()
	err = s.read.awaitLocked(func() bool { return s.read.user == nobody || s.unread.len() > 0 || s.ended })
	switch {
	case err != nil:
	case s.unread.len() > 0:
		n, s.clogged = s.unread.read(s.Scope(), p), false
	case s.ended && len(p) > 0:
		err = io.EOF
	case s.broken != nil && (!s.stopped || s.setback != mayHaveArrived):
		err = s.broken
	case s.read.err != nil && !s.stopped: // CloseRead has been put off
		err = s.read.err
	default:
		s.read.user, s.clogged = application, false
		s.mu.Unlock()
		n, err = s.readData(p)
		s.mu.Lock()
		if s.read.releaseLocked(); s.read.err != nil && hostcompat.IsTimeout(err) {
			err = s.read.err
		}
	}
	if s.expectingLocked() {
		s.listLocked()
	}
	return n, err
}

// readData reads the handler's data, taking in the frames on the way.
func (s *outbound) readData(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	for !s.raw && s.left == 0 {
		if s.ended {
			return 0, io.EOF
		}
		if err := s.readFrame(); err != nil {
			return 0, err
		}
	}
	if s.raw {
		n, err = s.Stream.Read(p)
	} else {
		n, err = s.readPayload(p, &s.left)
	}
	return n, unescape(err)
}

func (s *outbound) readFrame() error {
	var f wire.Frame
	err := s.handshake.Await(s.Stream)
	if err == nil {
		err = s.reader.ReadFrame(s.Stream, &f)
	}
	s.mu.Lock()
	// A deadline is the application's; without one, a timeout is the transport's.
	resumable := err != nil && s.read.user == application && hostcompat.IsTimeout(err)
	if err == nil {
		err = s.takeFrameLocked(&f)
		s.heard = true
	} else if err == io.EOF && s.single() && s.unansweredLocked() > 0 { //nolint:errorlint // a lost connection wraps it
		err = io.ErrUnexpectedEOF
	}
	closeRead := err == nil && s.read.err != nil && !s.stopped && !s.needsFeedbackLocked()
	if err != nil && !resumable {
		err = s.breakOffLocked(err)
	}
	s.mu.Unlock()

	if closeRead {
		_ = s.CloseRead()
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
	s.notifyLocked()
	return nil
}

// sweep sends the first frame and reads the feedback, if the application has not.
func (s *outbound) sweep() (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listed, needed = false, s.openSoonLocked()
	return s.listenLocked() || needed
}

// listenLocked reads feedback in the background until none is outstanding. If
// the application is reading, it does nothing: Read takes the feedback in, and
// has the stream swept again when it returns.
func (s *outbound) listenLocked() (started bool) {
	if !s.expectingLocked() || !s.read.borrowLocked() {
		return false
	}
	go func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		defer s.read.releaseLocked()
		for s.expectingLocked() {
			if s.left > 0 {
				s.stashLocked()
				continue
			}
			s.mu.Unlock()
			_ = s.readFrame() // it is in s.broken
			s.mu.Lock()
		}
	}()
	return true
}

// stashLocked moves some of the current data frame out of the way.
func (s *outbound) stashLocked() {
	limit := maxUnread
	if s.confirming {
		limit += s.config.maxSize()
	}
	size := min(s.left, 4*chunkSize)
	var spare []byte
	if s.unread.len()+size <= limit {
		spare, _ = s.unread.spare(s.Scope(), size, limit)
	}
	if s.clogged = spare == nil; s.clogged {
		return
	}
	s.unread.filling = true
	s.mu.Unlock()
	n, err := s.readPayload(spare, &s.left)
	s.mu.Lock()
	if s.unread.extend(n); s.read.err != nil || s.unread.len() == 0 {
		s.unread.free(s.Scope())
	}
	s.notifyLocked()
	if err != nil {
		_ = s.breakOffLocked(err)
	}
}

// needsFeedbackLocked reports whether a call has to learn the server's decision.
func (s *outbound) needsFeedbackLocked() bool {
	return s.broken == nil && (s.single() && s.unansweredLocked() > 0 || s.config.Confirm || s.confirming)
}

// CloseRead is put off for as long as a decision has to come on the stream.
func (s *outbound) CloseRead() error {
	s.mu.Lock()
	s.read.endLocked(errReadClosed)
	if !s.stopped && s.needsFeedbackLocked() {
		defer s.mu.Unlock()
		s.unread.free(s.Scope())
		if s.clogged = false; s.read.user == application {
			s.read.deadline = time.Now() // interrupts its Read
			_ = s.read.apply(s.read.deadline)
		}
		s.listenLocked()
		return nil
	}
	s.stopListeningLocked()
	s.mu.Unlock()
	return s.Stream.CloseRead()
}

func (s *outbound) stopListeningLocked() {
	s.stopped = true
	s.unread.free(s.Scope())
	s.notifyLocked()
}
