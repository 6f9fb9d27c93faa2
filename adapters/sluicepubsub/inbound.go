package sluicepubsub

import (
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-msgio"
)

// rpcReader is a stream that is read from a source of RPCs. It takes one only
// when its reader has finished with the last.
type rpcReader struct {
	network.Stream
	next func() (rpc, error)
	rest []byte
}

func (s *rpcReader) Read(p []byte) (int, error) {
	if len(s.rest) == 0 && len(p) > 0 {
		r, err := s.next()
		if err != nil {
			return 0, err
		}
		s.rest = r.frame
	}
	n := copy(p, s.rest)
	if s.rest = s.rest[n:]; len(s.rest) == 0 {
		s.rest = nil
	}
	return n, nil
}

// stockInbound is a stock peer's stream, as the server sees it. Such a peer does
// not wait for its turn, and pausing its stream would leave its control behind
// minutes of messages in the transport's buffers. So a goroutine reads ahead, and
// keeps the queue that the peer lacks.
type stockInbound struct {
	rpcReader
	queue *queue
}

func newStockInbound(stream network.Stream, q *queue, maxSize int) *stockInbound {
	s := &stockInbound{queue: q, rpcReader: rpcReader{Stream: stream, next: func() (rpc, error) {
		e, err := q.pop(nil)
		return e.rpc, err
	}}}
	go s.readAhead(msgio.NewVarintReaderSize(stream, maxSize))
	return s
}

func (s *stockInbound) readAhead(source msgio.Reader) {
	for {
		r, err := readRPC(source)
		switch {
		case errors.Is(err, io.EOF):
			s.queue.finish(io.EOF)
			return
		case err != nil:
			s.queue.abort(err)
			return
		case s.queue.push(r, false) != nil:
			return
		}
	}
}

// SetReadDeadline is refused: it would hit the goroutine's read, not the caller's.
func (*stockInbound) SetReadDeadline(time.Time) error { return os.ErrNoDeadline }

func (s *stockInbound) Close() error {
	defer s.queue.abort(net.ErrClosed)
	return s.Stream.Close()
}

func (s *stockInbound) Reset() error {
	defer s.queue.abort(network.ErrReset)
	return s.Stream.Reset()
}

func (s *stockInbound) ResetWithError(code network.StreamErrorCode) error {
	defer s.queue.abort(network.ErrReset)
	return s.Stream.ResetWithError(code)
}
