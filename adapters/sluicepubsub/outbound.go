package sluicepubsub

import (
	"bytes"
	"context"
	"errors"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/stream"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// writeTimeout is how long one RPC may take to leave before its link is reset.
// It allows for two of the longest turns that a client takes by default.
const writeTimeout = 2*time.Minute + 30*time.Second

// longTurn is the turn beyond which a burst would hold control up for a second. A
// client without feedback reports no longer one.
const longTurn = 125 * time.Millisecond

var errNotOneRPC = errors.New("sluicepubsub: a write must be exactly one RPC")

// outbound is the router's stream to a peer. Its writes go to a queue, and a
// goroutine sends them in their turn.
type outbound struct {
	network.Stream
	client  *congestion.Client
	queue   *queue
	account *account

	// These belong to the goroutine.
	sentAt time.Time     // of the latest ordinary RPC
	turn   chan struct{} // closed when the turn has come; nil unless it is awaited
}

func (s *outbound) Write(p []byte) (int, error) {
	if size, err := wire.DelimitedSize(p, len(p)); err != nil || size != len(p) {
		return 0, errNotOneRPC
	}
	r := inspect(bytes.Clone(p))
	if err := s.queue.push(r, s.account.queued(r)); err != nil {
		return 0, err
	}
	return len(p), nil
}

// send runs until the stream ends.
func (s *outbound) send() {
	defer s.account.close()
	for {
		e, err := s.queue.pop(bothClasses, s.awaitTurn)
		if err != nil {
			_ = s.Stream.Close() // the router has let go of it
			return
		}
		_ = s.Stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // not every transport has deadlines
		if _, err := s.Stream.Write(e.frame); err != nil {
			s.queue.ledger.shed(s.queue.link, e.rpc)
			s.queue.abort(err)
			s.Stream.Reset() // the router is reading it, to learn of just this
			return
		}
		if !e.urgent() {
			s.sentAt = time.Now()
		}
		if e.kept {
			s.account.sent(e.rpc)
		}
	}
}

// awaitTurn waits outside Write, where control could not overtake. Nor could it
// overtake a burst that waits in the stream, so long turns are taken one by one.
func (s *outbound) awaitTurn(ctx context.Context) {
	if !stream.IsPaced(s.Stream) {
		return
	}
	to, id := s.queue.link.peer, s.Protocol()
	for ctx.Err() == nil {
		turn := time.Duration(float64(time.Second) / s.client.Rate(to, id))
		left := turn - time.Since(s.sentAt)
		if turn <= longTurn || left <= 0 {
			break
		}
		select {
		case <-time.After(min(left, longTurn)): // the share may change
		case <-ctx.Done():
		}
	}
	// The wait outlasts ctx, or each control RPC would count as a call that gave up.
	if s.turn == nil {
		s.turn = make(chan struct{})
		go func(turn chan<- struct{}) {
			_ = s.client.Wait(context.Background(), to, id) // Write deals with whatever is wrong
			close(turn)
		}(s.turn)
	}
	select {
	case <-s.turn:
		s.turn = nil
	case <-ctx.Done():
	}
}

// SetWriteDeadline does nothing: writes are the goroutine's, under writeTimeout.
func (*outbound) SetWriteDeadline(time.Time) error { return nil }

func (s *outbound) Close() error {
	s.queue.abort(net.ErrClosed)
	return nil
}

func (s *outbound) Reset() error {
	defer s.queue.abort(network.ErrReset)
	return s.Stream.Reset()
}
