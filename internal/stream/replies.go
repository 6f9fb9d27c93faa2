package stream

import (
	"cmp"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// maxDataSize is the most that the server puts in one data frame.
const maxDataSize = 256 << 10

// replies is the write half of an inbound. The stream's mu guards most of it.
type replies struct {
	// answers is the feedback that has yet to leave, by class. Later feedback
	// is merged into it, so a sender that does not read costs no memory.
	answers [2]wire.Feedback
	due     [2]bool
	latest  wire.Feedback

	raw   bool // no frame can be sent any more
	ended bool // the handler has closed its side, and the stream beneath is open

	// These belong to the user of the write half.
	owed  int    // what the latest data frame still lacks, after a timeout
	meter *meter // nil until a write meets a limit on bandwidth
}

// answerLocked sends f with the handler's next write, or else soon.
func (s *inbound) answerLocked(f *wire.Feedback) {
	if s.raw {
		return
	}
	class := classOf(f.Priority)
	merged := *f
	if earlier := &s.answers[class]; s.due[class] {
		merged.Refused = merged.Refused || earlier.Refused
		merged.Count, merged.Charged = earlier.Count+f.Count, earlier.Charged+f.Charged
	}
	s.answers[class], s.due[class] = merged, true
	s.listLocked()
}

// encodeLocked moves the answers that are due into s.frames.
func (s *inbound) encodeLocked() {
	if s.owed > 0 {
		return
	}
	for class, due := range s.due {
		if due {
			s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindFeedback, Feedback: s.answers[class]})
		}
	}
	s.due = [2]bool{}
}

func (s *inbound) Write(p []byte) (written int, err error) {
	if err := s.beginIO(&s.write); err != nil {
		return 0, err
	}
	for first := true; err == nil && (first || written < len(p)); first = false {
		piece, n := p[written:], 0
		if piece, err = s.pay(piece); err == nil {
			n, err = s.writeSome(piece)
		}
		written += n
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endIOLocked(&s.write)
	if s.due != [2]bool{} || len(s.frames) > 0 {
		s.listLocked()
	}
	return written, unescape(err)
}

// pay returns as much of p as the next frame may take, once the bandwidth allows it.
func (s *inbound) pay(p []byte) ([]byte, error) {
	if s.framed {
		p = p[:min(len(p), cmp.Or(s.owed, maxDataSize))]
	}
	if len(p) == 0 || !s.server.bandwidth.Limited() {
		return p, nil
	}
	if s.meter == nil {
		s.meter = s.server.newMeter(&s.duplex, false)
	}
	return s.meter.pay(p)
}

// writeSome writes what pay has returned, behind whatever frames are due.
func (s *inbound) writeSome(p []byte) (int, error) {
	s.mu.Lock()
	ended := s.ended
	if s.encodeLocked(); !s.raw && !s.framed && len(p) > 0 {
		s.frames, s.raw = wire.Append(s.frames, &wire.Frame{Kind: wire.KindRaw}), true
	}
	s.mu.Unlock()
	switch {
	case ended && len(p) == 0 && hostcompat.IsYamux(s): // as that does
		return 0, nil
	case ended:
		return 0, errWriteClosed
	case !s.framed || len(p) == 0:
		return s.writeBehind(p)
	}

	header := 0
	if s.owed == 0 {
		before := len(s.frames)
		s.owed = len(p)
		s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindData, Length: uint32(s.owed)})
		header = len(s.frames) - before
	}
	n, err := s.writeBehind(p)
	s.owed -= n
	if header > 0 && len(s.frames) >= header { // none of it left, so it promises nothing
		s.frames, s.owed = s.frames[:len(s.frames)-header], 0
	}
	return n, err
}

// flushSoonLocked sends the feedback that no write of the handler's has taken along.
func (s *inbound) flushSoonLocked() (started bool) {
	if s.write.user != nobody || s.owed > 0 || s.due == [2]bool{} && len(s.frames) == 0 {
		return false
	}
	s.write.borrowLocked()
	go func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.flushLocked()
		s.write.releaseLocked()
	}()
	return true
}

// flushLocked writes frames until none is due, and reports whether it could. It has
// borrowed the write half. Errors are for the handler's own calls to find.
func (s *inbound) flushLocked() bool {
	for s.encodeLocked(); len(s.frames) > 0; s.encodeLocked() {
		s.mu.Unlock()
		_, err := s.writeBehind(nil)
		s.mu.Lock()
		if err != nil {
			s.raw, s.due, s.frames = true, [2]bool{}, nil
			return false
		}
	}
	return true
}

// flushLast ends the handler's writes, and sends the feedback that is due. If
// the stream is to stay open for more feedback, it sends a frame in place of the
// end of the stream, and reports whether it could.
func (s *inbound) flushLast(stayOpen bool) (open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() { s.raw, s.ended = !open, open }()
	s.write.endLocked(errWriteClosed)
	if s.write.user == nobody && (s.raw || !stayOpen) && s.due == [2]bool{} && len(s.frames) == 0 {
		return false
	}

	deadline := time.Now().Add(frameTimeout)
	for err := error(nil); s.write.user == sluice && err == nil; {
		err = s.sleepLocked(deadline, control.Never, nil, nil)
	}
	if !s.write.borrowLocked() {
		return false // a write is stuck, and closing the stream interrupts it
	}
	defer s.write.releaseLocked()
	if s.owed > 0 { // the sender is not reading, and the frame that was cut short ends the stream
		return false
	}
	if stayOpen = stayOpen && !s.raw; stayOpen && !s.ended {
		s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindEnd})
	}
	_ = s.write.apply(deadline)
	open = s.flushLocked() && stayOpen
	_ = s.write.apply(time.Time{})
	return open
}
