package sluicehost

import (
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/adapters/internal/intercept"
)

// baseHost is the wrapped host as the server and the client see it. It knows
// which protocols are governed.
type baseHost struct {
	host.Host

	mu           sync.RWMutex
	protocols    map[protocol.ID]bool
	interceptors map[protocol.ID]intercept.Handler
}

func newBaseHost(h host.Host) *baseHost {
	return &baseHost{
		Host:         h,
		protocols:    make(map[protocol.ID]bool),
		interceptors: make(map[protocol.ID]intercept.Handler),
	}
}

func (b *baseHost) add(id protocol.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.protocols[id] = true
}

// Governs keeps the ungoverned protocols of a mixed list plain. The client would
// govern them all, but only a config says how their messages are framed.
func (b *baseHost) Governs(id protocol.ID) bool {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.protocols[id]
}

func (b *baseHost) intercept(id protocol.ID, handler intercept.Handler) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.interceptors[id] = handler
}

func (b *baseHost) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	b.mu.RLock()
	interceptor := b.interceptors[id]
	b.mu.RUnlock()
	if interceptor != nil {
		serve := handler
		handler = func(s network.Stream) { interceptor(s, serve) }
	}
	b.Host.SetStreamHandlerMatch(id, match, handler)
}
