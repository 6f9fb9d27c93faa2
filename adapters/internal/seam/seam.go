// Package seam holds what the adapters for libraries need of a governed host,
// and applications do not.
package seam

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Interposer is a governed host that lets an adapter stand between the network
// and the server.
type Interposer interface {
	// Interpose has the streams of stock peers pass through wrap before the
	// server sees them. It applies to handlers that are set for id afterwards.
	Interpose(id protocol.ID, wrap func(network.Stream) network.Stream)
}
