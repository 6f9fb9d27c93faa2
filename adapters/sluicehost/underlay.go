package sluicehost

import (
	"context"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/congestion"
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

func (u *underlay) governs(id protocol.ID) bool {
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

// NewStream keeps the ungoverned protocols of a mixed list plain. The client
// offers to govern them all, but only a config says how their messages are framed.
func (u *underlay) NewStream(ctx context.Context, p peer.ID, offers ...protocol.ID) (network.Stream, error) {
	if len(offers) > 2 && slices.ContainsFunc(offers, u.governs) {
		offers = slices.DeleteFunc(slices.Clone(offers), func(id protocol.ID) bool {
			app := congestion.AppProtocol(id)
			return app != id && !u.governs(app)
		})
	}
	return u.Host.NewStream(ctx, p, offers...)
}
