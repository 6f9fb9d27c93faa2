package sluicepubsub

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-msgio"
)

// plainInbound is a plain peer's stream. Such a peer does not wait for its turn, and
// pausing its stream would leave its control behind minutes of messages in the
// transport's buffers. So a goroutine reads ahead, and keeps the queue that the peer
// lacks. The server sees each class as a stream of its own, so that control does not
// wait for a message that is in the room, and the router gets what it admits of both.
type plainInbound struct {
	network.Stream
	queue    *queue
	admitted chan rpc
	ended    context.Context // its cause is what the router's read returns
	end      context.CancelCauseFunc
}

func newPlainInbound(stream network.Stream, q *queue, maxSize int, serve network.StreamHandler) *plainInbound {
	in := &plainInbound{Stream: stream, queue: q, admitted: make(chan rpc)}
	in.ended, in.end = context.WithCancelCause(context.Background())
	context.AfterFunc(in.ended, func() { q.abort(context.Cause(in.ended)) })
	go func() {
		var served sync.WaitGroup
		for _, class := range []classes{urgentClass, ordinaryClass} {
			served.Go(func() { serve(newClassStream(in, class)) })
		}
		in.readAhead(msgio.NewVarintReaderSize(stream, maxSize))
		served.Wait()
		in.end(io.EOF)
	}()
	return in
}

func (in *plainInbound) readAhead(reader msgio.Reader) {
	for {
		r, err := readRPC(reader)
		switch {
		case errors.Is(err, io.EOF):
			in.queue.finish(io.EOF)
			return
		case err != nil:
			in.end(err)
			return
		case in.queue.push(r, false) != nil:
			return
		}
	}
}

// next is the source of the RPCs that the server has admitted.
func (in *plainInbound) next() (rpc, error) {
	select {
	case r := <-in.admitted:
		return r, nil
	case <-in.ended.Done():
		return rpc{}, context.Cause(in.ended)
	}
}

func (in *plainInbound) Close() error {
	defer in.end(net.ErrClosed)
	return in.Stream.Close()
}

func (in *plainInbound) Reset() error {
	defer in.end(network.ErrReset)
	return in.Stream.Reset()
}

// classStream is one class of a plain peer's RPCs, as the server sees it.
type classStream struct {
	rpcReader
	in      *plainInbound
	class   classes
	current rpc // has left the queue, and not reached the router
}

// classKey finds a classStream in the Stat of the server's stream around it.
type classKey struct{}

func newClassStream(in *plainInbound, class classes) *classStream {
	s := &classStream{in: in, class: class}
	s.rpcReader = rpcReader{Stream: in.Stream, next: func() (rpc, error) {
		e, err := in.queue.pop(class, nil)
		s.current = e.rpc
		s.setWaiting(true)
		return e.rpc, err
	}}
	return s
}

// forward passes on what the server admits, until either side ends. The server's stream
// around s is governed, and next is the source of its RPCs.
func (s *classStream) forward(governed network.Stream, next source) {
	in := s.in
	defer context.AfterFunc(in.ended, func() { governed.Reset() })()
	defer func() { in.queue.ledger.shed(in.queue.link, s.current) }()
	for {
		r, err := next()
		if s.setWaiting(false); err != nil {
			if err != io.EOF { //nolint:errorlint // a lost connection wraps it
				in.end(err)
			}
			return
		}
		select {
		case in.admitted <- r:
			s.current = rpc{}
		case <-in.ended.Done():
			return
		}
	}
}

func (s *classStream) setWaiting(waiting bool) {
	if s.class == ordinaryClass {
		s.in.queue.setWaiting(waiting)
	}
}

func (s *classStream) Stat() network.Stats {
	stat := s.Stream.Stat()
	stat.Extra = map[any]any{classKey{}: s}
	return stat
}

// The deadlines are refused: both classes and the goroutine share the stream beneath.
func (*classStream) SetReadDeadline(time.Time) error  { return os.ErrNoDeadline }
func (*classStream) SetWriteDeadline(time.Time) error { return os.ErrNoDeadline }
