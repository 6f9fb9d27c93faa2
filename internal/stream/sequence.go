package stream

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/wire"
)

var errPartialMessage = errors.New("congestion: stream closed within a message")

// sequence is a client's stream of many messages. A Delimited message takes its turn
// once its length is known, and then passes through. One that has to be seen whole,
// or sent again, is gathered first.
//
// Its fields belong to the user of the write half.
type sequence struct {
	outbound
	kind     pace.Kind
	gathered buffer // the start of a message that has not begun to leave
	left     int    // bytes that the application still owes the frame that is leaving
	// unfinished is a gathered message that a timeout has interrupted, with left bytes
	// of it to go. The next call takes it up.
	unfinished  buffer
	replying    bool   // the latest message is a reply
	meter       *meter // nil until one meets a limit on bandwidth
	refusable   bool   // the latest message is, and its answer has yet to be acted on
	unconfirmed bool   // during WriteUnconfirmed
}

func newSequence(c *Client, opened *hostcompat.Opened, to pace.Destination, config *Config) *sequence {
	s := new(sequence)
	s.init(c, opened, to, config)
	if s.kind = kindOf(opened); s.kind == pace.Plain {
		s.opened, s.raw = true, true
		return s
	}
	s.first.Kind, s.openAnswered = wire.KindOpen, opened.Marked
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listLocked()
	return s
}

func (s *sequence) Write(p []byte) (n int, err error) {
	if err := s.beginWrite(); err != nil {
		return 0, err
	}
	if err = s.resume(); err == nil && len(p) == 0 {
		_, err = s.writeBehind(nil)
	}
	for n < len(p) && err == nil {
		var more int
		more, err = s.writeSome(p[n:])
		n += more
	}
	s.endWrite()
	return n, s.explain(err)
}

// writeSome takes the start of p, up to the end of a message.
func (s *sequence) writeSome(p []byte) (int, error) {
	kept, limit := s.gathered.len(), s.config.maxSize()
	switch {
	case s.left > 0:
		n, err := s.writeBehind(p[:min(len(p), s.left)])
		s.left -= n
		return n, err
	case s.config.Framing == Marked && kept+len(p) > limit:
		return 0, fmt.Errorf("congestion: not sent: message of %d bytes exceeds the limit of %d", kept+len(p), limit)
	case s.config.Framing == Marked:
		return s.gather(p, limit)
	}

	var start [binary.MaxVarintLen64]byte
	have := copy(start[:], s.gathered.bytes())
	prefix := start[:have+copy(start[have:], p)]
	size, err := wire.DelimitedSize(prefix, limit)
	whole := s.config.Confirm || s.config.sorts()
	switch {
	case err != nil:
		return 0, fmt.Errorf("congestion: not sent: %w", err)
	case size == 0, whole && size > kept+len(p):
		return s.gather(p, size)
	case !whole && (kept > 0 || size > len(p)):
		return s.pass(prefix, kept, size, p)
	case kept == 0:
		return s.send(p[:size], !whole)
	}
	if _, err := s.gather(p[:size-kept], size); err != nil {
		return 0, err
	}
	if err = s.sendGathered(); s.gathered.len() == 0 {
		return size - kept, err
	}
	s.gathered.data = s.gathered.data[:kept]
	return 0, err
}

func (s *sequence) gather(p []byte, most int) (int, error) {
	s.mu.Lock()
	err := s.write.err
	s.mu.Unlock()
	if err == nil {
		err = s.gathered.write(s.Scope(), p, most)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *sequence) mark() error {
	if s.config.Framing != Marked {
		return nil
	}
	if err := s.beginWrite(); err != nil {
		return err
	}
	err := s.resume()
	if err == nil && s.gathered.len() > 0 {
		err = s.sendGathered()
	}
	s.endWrite()
	return s.explain(err)
}

// endWrites sends what the stream still owes the server, and ends the application's
// writes. It interrupts one that is under way.
func (s *sequence) endWrites() (err error) {
	s.mu.Lock()
	owing := s.write.err == nil && s.write.user != application && s.gathered.len()+s.unfinished.len() > 0
	s.mu.Unlock()
	switch {
	case !owing:
	case s.config.Framing == Marked:
		err = s.mark()
	default:
		if _, err = s.Write(nil); err == nil && s.gathered.len() > 0 {
			err = errPartialMessage
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endWritesLocked()
	return err
}

func (s *sequence) CloseWrite() error {
	return cmp.Or(s.endWrites(), s.explain(s.Stream.CloseWrite()))
}

func (s *sequence) Close() error {
	defer s.finish(errReadClosed, nil)
	err := s.endWrites()
	s.mu.Lock()
	if !s.heard && s.expectingLocked() {
		s.mu.Unlock()
		_ = s.Stream.CloseWrite() // the handler may be waiting for that
		s.mu.Lock()
		err = cmp.Or(err, s.awaitAnswerLocked())
	}
	if s.setback != mayHaveArrived {
		err = cmp.Or(err, s.broken)
	}
	s.mu.Unlock()
	return cmp.Or(err, unescape(hostcompat.Close(s.Stream)))
}

// lostAnswerLocked returns why an answer will not come.
func (s *sequence) lostAnswerLocked() error {
	if s.broken == nil || s.broken == io.EOF { //nolint:errorlint // a lost connection wraps it
		return cmp.Or(s.write.err, io.ErrUnexpectedEOF)
	}
	return s.broken
}
