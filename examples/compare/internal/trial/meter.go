package trial

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// tally is a meter's running totals.
type tally struct {
	Served int // requests that a worker has finished
	// The attempts of honest clients, by whether they reached a worker.
	Admitted, Refused int
	FloodRefused      int
	HeldSeconds       float64 // summed over streams
}

func (t tally) minus(earlier tally) tally {
	return tally{
		Served:       t.Served - earlier.Served,
		Admitted:     t.Admitted - earlier.Admitted,
		Refused:      t.Refused - earlier.Refused,
		FloodRefused: t.FloodRefused - earlier.FloodRefused,
		HeldSeconds:  t.HeldSeconds - earlier.HeldSeconds,
	}
}

// meter watches streams from outside the contender, so that all are measured
// alike. A stream is held from when the host hands it over until a worker takes
// it, and refused if its handler returns before that. One that only asks Sluice for
// the share is no attempt.
type meter struct {
	mu       sync.Mutex
	flooders map[peer.ID]bool
	held     map[string]struct{} // by stream ID
	at       time.Time           // up to when HeldSeconds is summed
	total    tally
	served   map[peer.ID]int
}

func newMeter() *meter {
	return &meter{flooders: make(map[peer.ID]bool), held: make(map[string]struct{}), served: make(map[peer.ID]int)}
}

// lock also brings HeldSeconds up to now.
func (m *meter) lock() {
	m.mu.Lock()
	now := time.Now()
	m.total.HeldSeconds += float64(len(m.held)) * now.Sub(m.at).Seconds()
	m.at = now
}

func (m *meter) markFlooders(peers []peer.ID) {
	m.lock()
	defer m.mu.Unlock()
	for _, p := range peers {
		m.flooders[p] = true
	}
}

func (m *meter) arrive(s network.Stream) {
	m.lock()
	defer m.mu.Unlock()
	m.held[s.ID()] = struct{}{}
}

func (m *meter) admit(s network.Stream) {
	m.lock()
	defer m.mu.Unlock()
	delete(m.held, s.ID())
	if !m.flooders[s.Conn().RemotePeer()] {
		m.total.Admitted++
	}
}

func (m *meter) depart(s *meteredStream) {
	m.lock()
	defer m.mu.Unlock()
	from := s.Conn().RemotePeer()
	_, refused := m.held[s.ID()]
	delete(m.held, s.ID())
	switch {
	case s.isQuery():
	case !refused:
		m.total.Served++
		m.served[from]++
	case m.flooders[from]:
		m.total.FloodRefused++
	default:
		m.total.Refused++
	}
}

func (m *meter) read() tally {
	m.lock()
	defer m.mu.Unlock()
	return m.total
}

// takeServed returns the requests served to each peer since the last call.
func (m *meter) takeServed() map[string]int {
	m.lock()
	defer m.mu.Unlock()
	served := make(map[string]int, len(m.served))
	for p, n := range m.served {
		served[p.String()] = n
	}
	clear(m.served)
	return served
}

// meteredHost shows a meter the streams of every handler that is set on it.
type meteredHost struct {
	host.Host
	meter *meter
}

func (h meteredHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.watch(handler))
}

func (h meteredHost) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	h.Host.SetStreamHandlerMatch(id, match, h.watch(handler))
}

func (h meteredHost) watch(handler network.StreamHandler) network.StreamHandler {
	return func(incoming network.Stream) {
		s := &meteredStream{Stream: incoming}
		h.meter.arrive(s)
		defer h.meter.depart(s)
		handler(s)
	}
}

// meteredStream remembers the kind of its first frame, if it speaks Sluice's protocol.
type meteredStream struct {
	network.Stream
	first wire.Kind // zero until a byte is read
}

func (s *meteredStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	if n > 0 && s.first == 0 {
		s.first = wire.Kind(p[0])
	}
	return n, err
}

func (s *meteredStream) isQuery() bool {
	return hostcompat.IsPrefixed(s.Protocol()) && s.first == wire.KindQuery
}
