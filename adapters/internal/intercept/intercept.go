// Package intercept lets an adapter stand between the network and the server of a
// governed host. Applications have no use for that.
package intercept

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Handler gets a plain peer's stream in place of the server. It calls serve with
// each stream that the server is to see.
type Handler func(s network.Stream, serve network.StreamHandler)

// Host is a governed host whose streams can be intercepted.
type Host interface {
	// Intercept applies to the handlers that are set for id afterwards.
	Intercept(id protocol.ID, handler Handler)
}
