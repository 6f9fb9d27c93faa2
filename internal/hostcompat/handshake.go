package hostcompat

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

// Handshake is the opener's side of multistream-select, for one ID that the peer is
// known to have. Unlike the library's, it needs no goroutine and outlives a timeout.
// The zero Handshake is complete.
type Handshake struct {
	id       protocol.ID
	proposal []byte
	echo     []byte // as much as has come; its capacity is the proposal's length
}

var notAvailable = appendToken(appendToken(nil, multistream.ProtocolID, ""), "na", "")

func newHandshake(id protocol.ID) Handshake {
	b := make([]byte, 0, 2*(len(notAvailable)+len(prefix)+len(id)))
	b = appendToken(appendToken(b, multistream.ProtocolID, ""), prefix, string(id))
	return Handshake{id: id, proposal: b, echo: b[len(b) : len(b) : 2*len(b)]}
}

func appendToken(b []byte, head, tail string) []byte {
	b = binary.AppendUvarint(b, uint64(len(head)+len(tail)+1))
	return append(append(append(b, head...), tail...), '\n')
}

// Proposal returns the bytes that the stream must start with.
func (h *Handshake) Proposal() []byte { return h.proposal }

// Await reads the peer's answer, if that is still to come.
func (h *Handshake) Await(r io.Reader) error {
	for len(h.echo) < len(h.proposal) {
		n, err := r.Read(h.echo[len(h.echo):len(h.proposal)])
		switch h.echo = h.echo[:len(h.echo)+n]; {
		case bytes.HasPrefix(h.echo, notAvailable):
			return multistream.ErrNotSupported[protocol.ID]{Protos: []protocol.ID{Prefixed(h.id)}}
		case !bytes.HasPrefix(h.proposal, h.echo) && !bytes.HasPrefix(notAvailable, h.echo):
			return fmt.Errorf("congestion: negotiation was answered with %q", h.echo)
		case err != nil && len(h.echo) < len(h.proposal):
			return err
		}
	}
	return nil
}
