package congestion

import (
	"time"

	"github.com/sluice-p2p/sluice/internal/wire"
)

// maxDataSize is the most that the server puts in one data frame.
const maxDataSize = 1 << 20

// replies is the state of what goes back to the sender.
type replies struct {
	// answers is the feedback that has yet to leave, by class. Later feedback
	// is merged into it, so a sender that does not read costs no memory. It and
	// the next two fields are guarded by the stream's mu.
	answers [2]wire.Feedback
	due     [2]bool
	raw     bool // no frame can be sent any more

	// These belong to the user of the write half.
	frames []byte // encoded, and not yet written
	owed   int    // bytes that the latest data frame still lacks, after a timeout
}

// answerLocked sends f with the handler's next write, or else soon.
func (s *inbound) answerLocked(f *wire.Feedback) {
	if s.raw {
		return
	}
	class := classOf(f.Priority)
	merged := *f
	if earlier := &s.answers[class]; s.due[class] {
		if f.Count == 0 && !f.Held { // a charge has no news of the share
			merged = *earlier
		}
		merged.Count, merged.Charged = earlier.Count+f.Count, earlier.Charged+f.Charged
	}
	s.answers[class], s.due[class] = merged, true
	s.listLocked(&s.server.chores, s)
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
	for written < len(p) && err == nil {
		var n int
		n, err = s.writeSome(p[written:])
		written += n
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endIOLocked(&s.write)
	if s.due != [2]bool{} {
		s.listLocked(&s.server.chores, s)
	}
	return written, err
}

// writeSome writes the start of p, behind whatever frames are due.
func (s *inbound) writeSome(p []byte) (int, error) {
	s.mu.Lock()
	s.encodeLocked()
	if !s.raw && !s.framed {
		s.frames, s.raw = wire.Append(s.frames, &wire.Frame{Kind: wire.KindRaw}), true
	}
	s.mu.Unlock()
	if !s.framed {
		return s.writeFrames(p)
	}

	header := 0
	if s.owed == 0 {
		before := len(s.frames)
		s.owed = min(len(p), maxDataSize)
		s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindData, Length: uint32(s.owed)})
		header = len(s.frames) - before
	}
	n, err := s.writeFrames(p[:min(len(p), s.owed)])
	s.owed -= n
	if header > 0 && len(s.frames) >= header { // none of it left, so it promises nothing
		s.frames, s.owed = s.frames[:len(s.frames)-header], 0
	}
	return n, err
}

func (s *inbound) writeFrames(data []byte) (int, error) {
	sent, n, err := s.writeBehind(s.frames, data)
	s.frames = append(s.frames[:0], s.frames[sent:]...)
	return n, err
}

// tend sends the feedback that no write of the handler's has taken along.
func (s *inbound) tend() (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listed = false
	if s.read.user == application || s.write.user == application {
		needed = s.server.pauseJob(&s.admitted.job, true)
	}
	if s.due != [2]bool{} && s.write.borrowLocked() {
		go func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.flushLocked()
		}()
		return true
	}
	return needed
}

// flushLocked writes frames until none is due, and releases the write half,
// which it has borrowed. Errors are for the handler's own calls to find.
func (s *inbound) flushLocked() {
	for s.encodeLocked(); len(s.frames) > 0; s.encodeLocked() {
		s.mu.Unlock()
		_, err := s.writeFrames(nil)
		s.mu.Lock()
		if err != nil {
			s.raw, s.due = s.raw || !isTimeout(err), [2]bool{}
			break
		}
	}
	s.write.releaseLocked()
}

func (s *inbound) CloseWrite() error {
	if s.flushLast(s.framed) {
		return nil
	}
	return s.Stream.CloseWrite()
}

// flushLast ends the handler's writes, and sends the feedback that is due. If
// the stream is to stay open for more feedback, it sends a frame in place of the
// end of the stream, and reports whether it could.
func (s *inbound) flushLast(stayOpen bool) (open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ended := s.write.err != nil
	s.write.failLocked(errWriteClosed)
	if s.raw || !stayOpen && s.write.user == nobody && s.due == [2]bool{} {
		s.raw = true
		return false
	}

	deadline := time.Now().Add(frameTimeout)
	for err := error(nil); s.write.user == sluice && err == nil; {
		err = s.sleepLocked(deadline, forever, nil, nil)
	}
	if !s.write.borrowLocked() {
		return false // a write is stuck, and closing the stream interrupts it
	}
	if open = stayOpen && s.owed == 0; open && !ended {
		s.frames = wire.Append(s.frames, &wire.Frame{Kind: wire.KindEnd})
	}
	_ = s.write.apply(deadline)
	s.flushLocked()
	_ = s.write.apply(time.Time{})
	s.raw = s.raw || !open
	return !s.raw
}
