package congestion

import (
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/backoff"
	"github.com/sluice-p2p/sluice/internal/control"
)

// Server admits messages to a host's stream handlers within a capacity, and
// tells each sender its share of it. All the handlers of a server share that
// capacity; for separate budgets, put several servers on one host.
//
// It keeps nothing per sender, and has no goroutine or timer while idle. It is
// safe for concurrent use.
type Server struct {
	host      host.Host
	config    serverConfig
	seed      maphash.Seed
	clock     clock
	protocols protocols
	chores    chores
	closed    chan struct{}
	detach    func() // the tracer's

	handlersMu sync.Mutex
	handlers   map[protocol.ID]struct{} // nil once closed

	mu      backoff.Mutex
	latest  time.Duration // the time of the latest decision
	budget  budget
	workers workers

	running       atomic.Int64 // handlers of streams that are one message
	waiting, held atomic.Int64
	malformed     atomic.Uint64
}

// NewServer returns a server for h that has no handlers yet.
func NewServer(h host.Host, opts ...ServerOption) (*Server, error) {
	if h == nil {
		return nil, errors.New("congestion: host is nil")
	}
	config, err := newServerConfig(opts)
	if err != nil {
		return nil, err
	}
	s := &Server{
		host:     h,
		config:   config,
		seed:     maphash.MakeSeed(),
		clock:    newClock(),
		closed:   make(chan struct{}),
		handlers: make(map[protocol.ID]struct{}),
	}
	if err := s.budget.init(&s.config, h.ID()); err != nil {
		return nil, err
	}
	if config.capacity == 0 {
		s.workers.finder = control.NewFinder()
	}
	if config.tracer != nil {
		s.detach = config.tracer.Attach(s.Stats)
	}
	return s, nil
}

// Configure describes the protocol whose handler is registered under id. It
// applies to streams that open afterwards, so call it before setting the handler.
func (s *Server) Configure(id protocol.ID, config ProtocolConfig) error {
	return s.protocols.set(id, config)
}

// SetStreamHandler is the host's method of that name, for a handler that sees
// only admitted messages. A plain peer is served too; if it is turned away, its
// stream is reset with [network.StreamRateLimited]. After Close it does nothing.
func (s *Server) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	s.SetStreamHandlerMatch(id, func(other protocol.ID) bool { return other == id }, handler)
}

// SetStreamHandlerMatch is like [Server.SetStreamHandler], for every protocol
// ID that match accepts.
func (s *Server) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	s.handlersMu.Lock()
	defer s.handlersMu.Unlock()
	if s.handlers == nil {
		return
	}
	s.handlers[id] = struct{}{}
	serve := func(stream network.Stream) { s.serve(stream, id, handler) }
	// The twin comes first and goes last, so that no client finds the original
	// alone and takes us for a plain server.
	s.host.SetStreamHandlerMatch(twinOf(id), func(p protocol.ID) bool { return isTwin(p) && match(AppProtocol(p)) }, serve)
	s.host.SetStreamHandlerMatch(id, func(p protocol.ID) bool { return !isTwin(p) && match(p) }, serve)
}

// RemoveStreamHandler removes a handler that was set on this server.
func (s *Server) RemoveStreamHandler(id protocol.ID) {
	s.handlersMu.Lock()
	defer s.handlersMu.Unlock()
	s.removeHandlerLocked(id)
}

func (s *Server) removeHandlerLocked(id protocol.ID) {
	if _, ok := s.handlers[id]; ok {
		delete(s.handlers, id)
		s.host.RemoveStreamHandler(id)
		s.host.RemoveStreamHandler(twinOf(id))
	}
}

// SetCapacity changes the capacity; see [WithCapacity]. A server that was
// finding its own stops doing so.
func (s *Server) SetCapacity(perSecond float64) error {
	if err := validCapacity(perSecond); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.budget.setCapacity(perSecond)
	s.workers.finder = nil
	wakeFirst(&s.workers.waiters)
	return nil
}

// SetNetworkSize changes N; see [WithNetworkSize]. It replaces any estimator.
func (s *Server) SetNetworkSize(n int) error {
	if err := validNetworkSize(n); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.budget.setSize(control.GivenSize(n))
	return nil
}

// Stats returns the server's counters and present state.
func (s *Server) Stats() ServerStats {
	s.mu.Lock()
	stats := s.budget.stats(s.nowLocked())
	s.mu.Unlock()
	stats.Malformed = s.malformed.Load()
	stats.Waiting, stats.Held = int(s.waiting.Load()), int(s.held.Load())
	return stats
}

// Close removes the server's handlers from the host, and admits nothing more:
// streams with a message that waits, or that comes later, are reset. It does not
// wait for running handlers, and leaves the host open.
func (s *Server) Close() error {
	s.handlersMu.Lock()
	defer s.handlersMu.Unlock()
	if s.handlers == nil {
		return nil
	}
	for id := range s.handlers {
		s.removeHandlerLocked(id)
	}
	s.handlers = nil
	close(s.closed)
	if s.detach != nil {
		s.detach()
	}
	return nil
}
