package stream

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// inbound is the stream that a handler gets.
type inbound struct {
	duplex
	server   *Server
	framed   bool        // the sender puts each message in a frame, and so does the handler
	extended bool        // the sender speaks version 1.1
	drained  atomic.Bool // the sender has closed its side, so no more feedback will be due
	intake   *intake     // nil if the stream is one message, without frames

	// These are about the current message, and belong to the user of the read half.
	ticket  admit.Ticket
	ping    wire.Ping
	counted bool // the sender counts it among those to be answered

	replies
	job control.Job // of the latest admitted message; guarded by mu
}

func (s *inbound) Read(p []byte) (n int, err error) {
	if err := s.beginIO(&s.read); err != nil {
		return 0, err
	}
	if s.framed || s.config.Framing == Delimited {
		n, err = s.intake.readMessages(p)
	} else {
		n, err = s.Stream.Read(p)
	}
	return n, s.endRead(err)
}

func (s *inbound) mark() error {
	if s.config.Framing != Marked {
		return nil
	}
	if err := s.beginIO(&s.read); err != nil {
		return err
	}
	return s.endRead(s.intake.admitMarked())
}

func (s *inbound) endRead(err error) error {
	s.mu.Lock()
	s.endIOLocked(&s.read)
	s.mu.Unlock()
	if err == nil || err == io.EOF { //nolint:errorlint // a lost connection wraps it
		if err != nil {
			s.drained.Store(true)
		}
		return err
	}
	return s.fail(err)
}

// fail resets the stream if err is one that the sender has to be told of, and
// returns the error for the handler.
func (s *inbound) fail(err error) error {
	switch {
	case errors.Is(err, wire.ErrMalformed):
		s.server.malformed.Add(1)
		s.ResetWithError(network.StreamProtocolViolation)
		return fmt.Errorf("congestion: %w", err)
	case errors.Is(err, errRefused):
		s.ResetWithError(network.StreamRateLimited)
		return s.server.overloaded(s.ticket.Waited)
	case errors.Is(err, network.ErrResourceLimitExceeded):
		s.ResetWithError(network.StreamResourceLimitExceeded)
	case errors.Is(err, wait.ErrClosed):
		s.ResetWithError(network.StreamShutdown)
	}
	return unescape(err)
}

// beginIO takes a half for a call of the handler's. If the call is still under way
// at the next sweep, its job is paused: a handler that waits for its peer keeps no
// worker busy, and must not be able to look like one that does.
func (s *inbound) beginIO(h *half) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.job.Running() {
		s.listLocked()
	}
	return h.acquireLocked()
}

func (s *inbound) endIOLocked(h *half) {
	h.releaseLocked()
	s.server.room.Resume(&s.job)
}

// finishJob notes that the handler is done with the latest message.
func (s *inbound) finishJob() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.server.room.Finish(&s.job)
}

func (s *inbound) sweep() (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listed = false
	if s.read.user == application || s.write.user == application {
		needed = s.server.room.Pause(&s.job)
	}
	return s.flushSoonLocked() || needed
}

func (s *inbound) CloseRead() error {
	defer s.end(errReadClosed, nil)
	return s.Stream.CloseRead()
}

func (s *inbound) CloseWrite() error {
	if s.flushLast(s.framed && !s.drained.Load()) {
		return nil
	}
	return unescape(s.Stream.CloseWrite())
}

func (s *inbound) Close() error {
	defer s.end(errReadClosed, nil)
	s.flushLast(false)
	return unescape(hostcompat.Close(s.Stream))
}

func (s *inbound) Reset() error { return s.ResetWithError(network.StreamNoError) }

func (s *inbound) ResetWithError(code network.StreamErrorCode) error {
	err := &network.StreamError{ErrorCode: code}
	defer s.end(err, err)
	s.mu.Lock()
	ended := s.ended
	s.mu.Unlock()
	if ended { // under yamux, a reset does not take back what came before a half-close
		_ = s.Stream.CloseWrite()
	}
	if s.extended {
		code = escape(code)
	}
	return s.Stream.ResetWithError(code)
}
