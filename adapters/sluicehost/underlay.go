package sluicehost

import (
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// underlay is the wrapped host as the server and the client see it. It knows
// which protocols are governed.
type underlay struct {
	host.Host

	mu        sync.RWMutex
	protocols map[protocol.ID]bool
	wrappers  map[protocol.ID]func(network.Stream) network.Stream
}

func newUnderlay(h host.Host) *underlay {
	return &underlay{
		Host:      h,
		protocols: make(map[protocol.ID]bool),
		wrappers:  make(map[protocol.ID]func(network.Stream) network.Stream),
	}
}

func (u *underlay) add(id protocol.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.protocols[id] = true
}

// Governs keeps the ungoverned protocols of a mixed list plain. The client would
// govern them all, but only a config says how their messages are framed.
func (u *underlay) Governs(id protocol.ID) bool {
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.protocols[id]
}

func (u *underlay) interpose(id protocol.ID, wrap func(network.Stream) network.Stream) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.wrappers[id] = wrap
}

func (u *underlay) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	u.mu.RLock()
	wrap := u.wrappers[id]
	u.mu.RUnlock()
	if wrap != nil {
		serve := handler
		handler = func(s network.Stream) { serve(wrap(s)) }
	}
	u.Host.SetStreamHandlerMatch(id, match, handler)
}
