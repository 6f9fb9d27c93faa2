package congestion

import (
	"strings"

	"github.com/libp2p/go-libp2p/core/protocol"
)

// twinPrefix starts the twin of a protocol ID: the ID under which that protocol
// travels in frames. It is a prefix because match functions accept suffixes.
const twinPrefix = "/sluice/1.0.0"

func twinOf(id protocol.ID) protocol.ID { return twinPrefix + id }

func isTwin(id protocol.ID) bool { return strings.HasPrefix(string(id), twinPrefix) }

// AppProtocol returns the application's ID for a protocol that was negotiated
// between a [Client] and a [Server], and any other ID unchanged. Their streams
// report it already; it is for lists that the host keeps, such as a
// connection's GetStreams.
func AppProtocol(id protocol.ID) protocol.ID {
	return protocol.ID(strings.TrimPrefix(string(id), twinPrefix))
}
