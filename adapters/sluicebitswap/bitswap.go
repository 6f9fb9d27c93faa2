// Package sluicebitswap describes Bitswap to Sluice. Give [Protocols] to
// sluicehost.Wrap, and build Bitswap on the host that it returns.
//
// Each want counts as one against the node's capacity, and the blocks that the node
// serves count against its bandwidth, both fairly by peer. Blocks that come in, and
// messages that only cancel, are not limited.
//
// A block that waits for bandwidth keeps one of Bitswap's task workers, of which there
// are eight by default. With large blocks and a low limit, give it more; see
// docs/bandwidth.md.
package sluicebitswap

import (
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/congestion"
)

// Protocols returns a config for each version of Bitswap. A network that gives
// Bitswap a protocol prefix can file the same configs under its own IDs.
func Protocols() map[protocol.ID]congestion.ProtocolConfig {
	config := congestion.ProtocolConfig{
		Framing:  congestion.Delimited,
		Cost:     func(message []byte) float64 { return float64(max(scan(message).wants, 1)) },
		ExemptIf: func(message []byte) bool { c := scan(message); return c.wants == 0 && c.cancels > 0 },
		ReplyIf:  func(message []byte) bool { c := scan(message); return c.wants == 0 && c.answers > 0 },
	}
	return map[protocol.ID]congestion.ProtocolConfig{
		"/ipfs/bitswap/1.2.0": config,
		"/ipfs/bitswap/1.1.0": config,
		"/ipfs/bitswap/1.0.0": config,
		"/ipfs/bitswap":       config,
	}
}
