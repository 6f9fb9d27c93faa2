package hostcompat

import (
	"reflect"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

var filingMu sync.Mutex

// fileUnderAppIDs has the host file each incoming stream under the application's
// ID, whichever was negotiated. A stream's protocol is set once, before any handler
// runs, so the only way is to stand between the network and the host. A network
// other than libp2p's swarm does not tell its handler, and is left alone.
func fileUnderAppIDs(n network.Network) {
	swarm, ok := n.(interface{ StreamHandler() network.StreamHandler })
	if !ok {
		return
	}
	filingMu.Lock()
	defer filingMu.Unlock()
	f := filer{swarm.StreamHandler()}
	if f.next != nil && reflect.ValueOf(f.next).Pointer() != reflect.ValueOf(f.serve).Pointer() {
		n.SetStreamHandler(f.serve)
	}
}

type filer struct{ next network.StreamHandler }

func (f filer) serve(s network.Stream) { f.next(&filedStream{Stream: s}) }

type filedStream struct {
	network.Stream
	prefixed protocol.ID
}

func (s *filedStream) SetProtocol(id protocol.ID) error {
	err := s.Stream.SetProtocol(AppProtocol(id))
	if err == nil && IsPrefixed(id) {
		s.prefixed = id
	}
	return err
}

// Protocol returns the ID that was negotiated.
func (s *filedStream) Protocol() protocol.ID {
	if s.prefixed != "" {
		return s.prefixed
	}
	return s.Stream.Protocol()
}
