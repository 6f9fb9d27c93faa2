package congestion

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/stream"
)

// Server admits messages to a host's stream handlers within a capacity. A message
// that cannot start yet stays in a waiting room, which serves senders in fair order,
// and a sender that has a [Client] is told its share so that it waits at home. All
// the handlers of a server share that capacity; for separate budgets, put several
// servers on one host.
//
// It keeps nothing per sender, and has no goroutine or timer while idle. It is
// safe for concurrent use.
type Server struct {
	protocols protocols
	handlers  *hostcompat.Handlers
	room      *admit.Room
	bandwidth *admit.Bandwidth
	streams   *stream.Server
	detach    func() // the tracer's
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
	config.Self = h.ID()
	room, err := admit.New(config.Config)
	if err != nil {
		return nil, err
	}
	s := &Server{handlers: hostcompat.NewHandlers(h), room: room, bandwidth: admit.NewBandwidth(&config.Config)}
	s.streams = stream.NewServer(room, s.bandwidth, h.Network().ResourceManager(), overloaded)
	if config.bandwidth > 0 {
		s.bandwidth.Set(config.bandwidth)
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
	s.handlers.Set(id, match, func(incoming network.Stream) {
		s.streams.Serve(incoming, id, s.protocols.get(id), handler)
	})
}

// RemoveStreamHandler removes a handler that was set on this server.
func (s *Server) RemoveStreamHandler(id protocol.ID) { s.handlers.Remove(id) }

// SetCapacity changes the capacity; see [WithCapacity].
func (s *Server) SetCapacity(perSecond float64) error {
	if err := validCapacity(perSecond); err != nil {
		return err
	}
	s.room.SetCapacity(perSecond)
	return nil
}

// SetBandwidth sets or changes the limit of [WithBandwidth].
func (s *Server) SetBandwidth(bytesPerSecond float64) error {
	if err := validBandwidth(bytesPerSecond); err != nil {
		return err
	}
	s.bandwidth.Set(bytesPerSecond)
	return nil
}

// SetNetworkSize changes N; see [WithNetworkSize]. It replaces any estimator.
func (s *Server) SetNetworkSize(n int) error {
	if err := validNetworkSize(n); err != nil {
		return err
	}
	s.room.SetSize(control.GivenSize(n))
	return nil
}

// Stats returns the server's counters and present state.
func (s *Server) Stats() ServerStats {
	room := s.room.Stats()
	bandwidth, sent := s.bandwidth.Stats()
	return ServerStats{
		Admitted: room.Admitted, Refused: room.Refused, Policed: room.Greedy, Abandoned: room.Abandoned,
		Malformed: s.streams.Malformed(), Waiting: room.Waiting - room.Held, Held: room.Held,
		Capacity: room.Capacity, Load: room.Load, Share: room.Share, Senders: room.Load / room.Share,
		NetworkSize: room.Size, Bandwidth: bandwidth, BytesSent: sent,
	}
}

// Close removes the server's handlers from the host, and admits nothing more:
// streams with a message that waits, or that comes later, are reset. It does not
// wait for running handlers, and leaves the host open.
func (s *Server) Close() error {
	first := s.handlers.Close()
	if s.room.Close(); first && s.detach != nil {
		s.detach()
	}
	return nil
}
