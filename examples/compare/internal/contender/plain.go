package contender

import (
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
)

// servePlain is the control: nothing stands in front of the handler.
func servePlain(h host.Host, _ Facts, handler network.StreamHandler) error {
	h.SetStreamHandler(Protocol, handler)
	return nil
}
