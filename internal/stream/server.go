package stream

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// frameTimeout is how long a peer gets to send its first frame, and to take a
// refusal or the last feedback.
const frameTimeout = 5 * time.Second

// Server takes incoming streams through a room to their handlers.
type Server struct {
	room       *admit.Room
	bandwidth  *admit.Bandwidth
	resources  network.ResourceManager
	overloaded wait.Overloaded
	budget     uint32 // on the wire; even, and priority messages have the next
	sweeper    sweeper
	malformed  atomic.Uint64
}

// NewServer returns a server whose messages wait in room, and whose replies for bandwidth.
func NewServer(room *admit.Room, bandwidth *admit.Bandwidth, resources network.ResourceManager, overloaded wait.Overloaded) *Server {
	return &Server{room: room, bandwidth: bandwidth, resources: resources, overloaded: overloaded, budget: (1 + rand.Uint32N(1<<31-1)) << 1}
}

// Malformed returns how many streams have been reset for a bad frame.
func (srv *Server) Malformed() uint64 { return srv.malformed.Load() }

// Serve takes a new stream to the handler that was set for id, or turns it away.
// The config decides what a message is, however the sender frames its bytes.
func (srv *Server) Serve(stream network.Stream, id protocol.ID, config *Config, handler network.StreamHandler) {
	s := &inbound{server: srv}
	s.init(stream, hostcompat.AppProtocol(stream.Protocol()), config, &srv.sweeper, s)
	s.ticket.Protocol = id
	srv.room.Identify(&s.ticket, stream.Conn())

	var first wire.Frame
	if s.raw = !hostcompat.IsPrefixed(stream.Protocol()); !s.raw && s.readFirst(&first) != nil {
		return
	}
	s.framed, s.extended = first.Kind == wire.KindOpen, first.Ping.Extended
	if s.framed || config.Framing != PerStream {
		s.intake = &intake{inbound: s}
	}
	defer s.finishJob()
	if s.open(&first) {
		handler(s)
	}
}

func (s *inbound) readFirst(f *wire.Frame) error {
	_ = s.Stream.SetReadDeadline(time.Now().Add(frameTimeout)) // fails only if the read will
	err := s.reader.ReadFrame(s.Stream, f)
	switch {
	case err == nil && (f.Kind == wire.KindSingle || f.Kind == wire.KindOpen || f.Kind == wire.KindQuery):
		_ = s.Stream.SetReadDeadline(time.Time{})
		return nil
	case err == nil:
		err = fmt.Errorf("%w: kind %#02x opens a stream", wire.ErrMalformed, byte(f.Kind))
	case hostcompat.IsTimeout(err):
		err = fmt.Errorf("%w: none within %v", wire.ErrMalformed, frameTimeout)
	}
	if err = s.fail(err); !errors.Is(err, wire.ErrMalformed) {
		s.Reset()
	}
	return err
}

// open acts on a stream's first frame, which is zero for a plain peer, and reports
// whether to start the handler.
func (s *inbound) open(first *wire.Frame) bool {
	single := first.Kind == wire.KindSingle
	first.Ping.Refusable = single && (first.Ping.Refusable || !s.extended)
	s.begin(&first.Ping, single, single || s.extended)
	if first.Kind == wire.KindQuery || s.config.Framing != PerStream {
		if s.ticket.Paced {
			s.ticket.Priority = s.config.Priority || first.Ping.Priority && s.config.PriorityIf != nil
			s.advise()
		}
		if first.Kind == wire.KindQuery {
			_ = s.Close()
			return false
		}
		return true // its reads admit the messages
	}

	s.ticket.OwnStream = true
	s.classify(nil)
	err := s.admit()
	switch {
	case err == nil:
		return true
	case single && errors.Is(err, errRefused):
		_ = s.Close() // a reset would lose the feedback
	default:
		_ = s.fail(err)
		s.Reset()
	}
	return false
}

// Charge raises the cost of the latest message on a handler's stream.
func Charge(s network.Stream, cost float64) {
	if s, ok := s.(*inbound); ok {
		s.charge(control.LimitCost(cost))
	}
}

// Defer keeps the job of the latest message on a handler's stream running until done is called.
func Defer(stream network.Stream) (done func()) {
	s, ok := stream.(*inbound)
	if !ok {
		return func() {}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	room := s.server.room
	room.Resume(&s.job)
	job := s.job.Detach()
	return sync.OnceFunc(func() { room.Finish(&job) })
}
