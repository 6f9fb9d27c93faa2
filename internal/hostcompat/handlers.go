package hostcompat

import (
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// maxListed is the most protocols that a host may have while its prefixed IDs are
// listed one by one. A peerstore keeps none of a list that is longer than 128, and
// the application may add more.
const maxListed = 96

// Handlers sets a server's handlers on a host, each under its ID and the prefixed
// one. It is safe for concurrent use.
type Handlers struct {
	host host.Host

	mu       sync.Mutex
	handlers map[protocol.ID]handler // nil once closed
	crowded  bool                    // the prefixed IDs are in a digest
	digest   protocol.ID
}

type handler struct {
	match func(protocol.ID) bool
	serve network.StreamHandler
}

func (h handler) matchPrefixed(id protocol.ID) bool {
	return IsPrefixed(id) && h.match(AppProtocol(id))
}

// NewHandlers returns an empty set of handlers.
func NewHandlers(h host.Host) *Handlers {
	return &Handlers{host: h, handlers: make(map[protocol.ID]handler)}
}

// Set is the host's SetStreamHandlerMatch. The streams that serve gets report the
// ID that was negotiated. After Close it does nothing.
func (hs *Handlers) Set(id protocol.ID, match func(protocol.ID) bool, serve network.StreamHandler) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if hs.handlers == nil {
		return
	}
	fileUnderAppIDs(hs.host.Network())
	listed, h := hs.host.Mux().Protocols(), handler{match, serve}
	if !slices.Contains(listed, Marker) {
		hs.host.SetStreamHandler(Marker, refuse)
	}
	defer hs.updateMarker()
	// The prefixed ID comes first and goes last, so that no client finds the
	// application's alone and takes us for a plain server.
	if hs.handlers[id] = h; hs.crowded || len(listed) >= maxListed {
		hs.setDigest()
	} else {
		hs.host.SetStreamHandlerMatch(Prefixed(id), h.matchPrefixed, serve)
	}
	hs.host.SetStreamHandlerMatch(id, func(p protocol.ID) bool { return !IsPrefixed(p) && match(p) }, serve)
}

// setDigest serves all the prefixed IDs under one.
func (hs *Handlers) setDigest() {
	ids, old := slices.Sorted(maps.Keys(hs.handlers)), hs.digest
	handlers := make([]handler, len(ids))
	hs.digest = protocol.ID(digestPrefix)
	for i, id := range ids {
		handlers[i], hs.digest = hs.handlers[id], hs.digest+protocol.ID(checksum(id))
	}
	find := func(id protocol.ID) int {
		return slices.IndexFunc(handlers, func(h handler) bool { return h.matchPrefixed(id) })
	}
	if len(ids) > 0 {
		hs.host.SetStreamHandlerMatch(hs.digest, func(id protocol.ID) bool { return find(id) >= 0 }, func(s network.Stream) {
			if i := find(s.Protocol()); i >= 0 {
				handlers[i].serve(s)
			} else { // a match function has changed its mind
				s.ResetWithError(network.StreamProtocolNegotiationFailed)
			}
		})
	}
	if !hs.crowded {
		hs.crowded = true
		for _, id := range ids {
			hs.host.RemoveStreamHandler(Prefixed(id))
		}
	} else if old != hs.digest {
		hs.host.RemoveStreamHandler(old)
	}
}

// Remove removes a handler that Set has set.
func (hs *Handlers) Remove(id protocol.ID) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.removeLocked(id)
}

// Close removes all the handlers, and reports whether it is the first call.
func (hs *Handlers) Close() bool {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	first := hs.handlers != nil
	for id := range hs.handlers {
		hs.removeLocked(id)
	}
	hs.handlers = nil
	return first
}

func (hs *Handlers) removeLocked(id protocol.ID) {
	if _, ok := hs.handlers[id]; !ok {
		return
	}
	delete(hs.handlers, id)
	if hs.host.RemoveStreamHandler(id); hs.crowded {
		hs.setDigest()
	} else {
		hs.host.RemoveStreamHandler(Prefixed(id))
	}
	hs.updateMarker()
}

// updateMarker has the host advertise Marker just while it has a prefixed ID. Other
// servers on the host do the same, so it looks again after each change.
func (hs *Handlers) updateMarker() {
	for {
		listed := hs.host.Mux().Protocols()
		switch wanted := slices.ContainsFunc(listed, offersPrefixed); {
		case wanted == slices.Contains(listed, Marker):
			return
		case wanted:
			hs.host.SetStreamHandler(Marker, refuse)
		default:
			hs.host.RemoveStreamHandler(Marker)
		}
		if slices.Equal(listed, hs.host.Mux().Protocols()) { // a wrapper of the host has its own ideas
			return
		}
	}
}

func refuse(s network.Stream) { s.Reset() }
