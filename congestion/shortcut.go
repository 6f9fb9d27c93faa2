package congestion

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/sluice-p2p/sluice/internal/wire"
)

// A stream that the host opens has to be filed with the resource manager a
// second time (see appScope), which costs a small message a tenth of its rate. So
// once the host has opened a twin on a connection, further streams per message
// are opened on the connection itself, and filed correctly from the start. They
// put the same bytes on the wire.

// isBasic reports whether h is libp2p's own host. A wrapper hides this method,
// and may want to see every stream.
func isBasic(h host.Host) bool {
	_, ok := h.(interface{ AllAddrs() []multiaddr.Multiaddr })
	return ok
}

// connKey tells a peer's connections apart without keeping one alive. Zero is
// for those that take no shortcut.
type connKey int64

func keyOf(conn network.Conn) connKey {
	if stat := conn.Stat(); !stat.Limited && !stat.Opened.IsZero() {
		return connKey(stat.Opened.UnixNano())
	}
	return 0
}

// shortcut opens a stream for the turn g, or returns nil to leave that to the host.
func (c *Client) shortcut(ctx context.Context, to destination, twin protocol.ID, g grant) *outbound {
	if g.conn == 0 || len(twin) > singleBufferSize/2 {
		return nil
	}
	if known, _ := c.host.Peerstore().FirstSupportedProtocol(to.peer, twin); known == "" {
		return nil
	}
	for _, conn := range c.host.Network().ConnsToPeer(to.peer) {
		if keyOf(conn) != g.conn {
			continue
		}
		stream, err := conn.NewStream(ctx)
		if err != nil {
			return nil
		}
		if stream.SetProtocol(to.protocol) != nil {
			stream.ResetWithError(network.StreamResourceLimitExceeded)
			return nil
		}
		s := newOutbound(c, stream, to)
		s.greeting = appendToken(appendToken(s.scratch[:0], multistream.ProtocolID), string(twin))
		return s
	}
	return nil
}

// appendToken appends a token of multistream-select.
func appendToken(b []byte, token string) []byte {
	return append(append(binary.AppendUvarint(b, uint64(len(token)+1)), token...), '\n')
}

var notAvailable = appendToken(appendToken(nil, multistream.ProtocolID), "na")

// readGreeting waits for the server to echo a shortcut's greeting. After a
// timeout it can be called again.
func (s *outbound) readGreeting() error {
	echo, err := s.in.Peek(len(notAvailable))
	if bytes.Equal(echo, notAvailable) {
		return multistream.ErrNotSupported[protocol.ID]{Protos: []protocol.ID{twinOf(s.protocol)}}
	}
	if err == nil {
		echo, err = s.in.Peek(len(s.greeting))
	}
	if err != nil {
		return err
	}
	if !bytes.Equal(echo, s.greeting) {
		return fmt.Errorf("%w: negotiation was answered with %q", wire.ErrMalformed, echo)
	}
	s.greeting = nil
	_, err = s.in.Discard(len(echo))
	return err
}
