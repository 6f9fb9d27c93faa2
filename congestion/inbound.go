package congestion

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// frameTimeout is how long a peer gets to send its first frame, and to take a
// refusal or the last feedback.
const frameTimeout = 5 * time.Second

// inbound is the stream that a handler gets.
type inbound struct {
	duplex
	server  *Server
	handler protocol.ID // as it was registered
	from    sender
	twin    bool // the sender hears feedback
	framed  bool // it sends each message in a frame

	intake  // belongs to the user of the read half
	replies // see its fields

	admitted message // the latest one; guarded by mu
}

// serve takes a new stream to its handler, or turns it away.
func (srv *Server) serve(stream network.Stream, id protocol.ID, handler network.StreamHandler) {
	s := &inbound{server: srv, handler: id, twin: isTwin(stream.Protocol())}
	s.init(stream, srv.protocols.get(id))
	s.from = srv.identify(stream.Conn().RemotePeer(), stream.Conn().RemoteMultiaddr())
	s.in = bufio.NewReaderSize(stream, s.config.bufferSize())
	s.raw, s.frames = !s.twin, s.scratch[:0]

	var first wire.Frame
	if s.twin {
		if s.rescope(srv.host.Network().ResourceManager()) != nil || s.readFirst(&first) != nil {
			return
		}
		s.framed = first.Kind == wire.KindOpen
	}
	defer s.finishJob()
	if s.framed || !s.twin && s.config.Framing != PerStream {
		handler(s) // its reads admit the messages
		return
	}

	defer srv.running.Add(-1)
	busy := srv.running.Add(1) > int64(srv.config.maxHandlers)
	if s.admitStream(first.Ping, busy) {
		handler(s)
	}
}

func (s *inbound) readFirst(f *wire.Frame) error {
	_ = s.Stream.SetReadDeadline(time.Now().Add(frameTimeout)) // fails only if the read will
	err := wire.Read(s.in, f)
	switch {
	case isTimeout(err):
		err = fmt.Errorf("%w: none within %v", wire.ErrMalformed, frameTimeout)
	case err == nil && f.Kind != wire.KindSingle && f.Kind != wire.KindOpen:
		err = fmt.Errorf("%w: kind %#02x opens a stream", wire.ErrMalformed, byte(f.Kind))
	case err == nil:
		_ = s.Stream.SetReadDeadline(time.Time{})
		return nil
	}
	if err = s.fail(err); !errors.Is(err, wire.ErrMalformed) {
		s.Reset()
	}
	return err
}

// admitStream decides on a stream that is one message.
func (s *inbound) admitStream(ping wire.Ping, busy bool) bool {
	ping.Refusable = true
	s.begin(ping)
	s.classify(nil)
	s.current.stock, s.current.busy = !s.twin, busy
	admitted, err := s.admit()
	switch {
	case err != nil:
		_ = s.fail(err)
	case admitted:
		s.stage, s.credit = atBoundary, 1
	case s.twin:
		_ = s.Close() // a reset would lose the feedback
	default:
		s.ResetWithError(network.StreamRateLimited)
	}
	return admitted
}

// fail resets the stream if err is one that the sender has to be told of.
func (s *inbound) fail(err error) error {
	switch {
	case errors.Is(err, wire.ErrMalformed):
		s.server.malformed.Add(1)
		s.ResetWithError(network.StreamProtocolViolation)
		return fmt.Errorf("congestion: %w", err)
	case errors.Is(err, ErrOverloaded):
		s.ResetWithError(network.StreamRateLimited)
	case errors.Is(err, ErrClosed):
		s.ResetWithError(network.StreamShutdown)
	}
	return err
}

func (s *inbound) Read(p []byte) (n int, err error) {
	if err := s.beginIO(&s.read); err != nil {
		return 0, err
	}
	if s.framed || s.config.Framing == Delimited {
		n, err = s.readMessages(p)
	} else {
		n, err = s.in.Read(p)
	}
	return n, s.endRead(err)
}

func (s *inbound) mark() error {
	if s.config.Framing != Marked {
		return nil
	}
	if err := s.read.acquire(); err != nil {
		return err
	}
	return s.endRead(s.spendCredit())
}

func (s *inbound) endRead(err error) error {
	s.mu.Lock()
	s.endIOLocked(&s.read)
	s.mu.Unlock()
	if err == nil || err == io.EOF { //nolint:errorlint // readers return it bare
		return err
	}
	return s.fail(err)
}

// beginIO takes a half for a call of the handler's. If the call is still under
// way when the stream is tended, its job is paused.
func (s *inbound) beginIO(h *half) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.admitted.job.finder != nil {
		s.listLocked(&s.server.chores, s)
	}
	return h.acquireLocked()
}

func (s *inbound) endIOLocked(h *half) {
	h.releaseLocked()
	s.server.pauseJob(&s.admitted.job, false)
}

// finishJob notes that the handler is done with the latest message.
func (s *inbound) finishJob() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.server.finishJob(&s.admitted.job)
}

func (s *inbound) CloseRead() error {
	s.mu.Lock()
	s.read.failLocked(errReadClosed)
	s.mu.Unlock()
	return s.Stream.CloseRead()
}

func (s *inbound) Close() error {
	defer s.finish(errReadClosed)
	s.flushLast(false)
	return s.Stream.Close()
}

// charge raises the cost of the latest admitted message to cost.
func (s *inbound) charge(cost float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := &s.admitted
	if m.from == nil || cost <= m.cost {
		return
	}
	excess := cost - m.cost
	s.server.surcharge(m, excess)
	m.cost, m.job.cost = cost, cost
	s.surcharged += excess

	f := m.feedback
	f.Count, f.Charged = 0, excess
	s.answerLocked(&f)
}

// costOf returns the cost of a message, which is nil if it cannot be seen whole.
func (s *inbound) costOf(data []byte, declared float64) float64 {
	cost := 1.0
	if s.config.Cost != nil {
		cost = control.LimitCost(s.config.Cost(data))
	}
	return max(cost, min(declared, s.config.MaxDeclaredCost))
}
