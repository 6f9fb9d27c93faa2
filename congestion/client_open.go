package congestion

import (
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// open opens a stream. With a nil patience it does not wait for a turn.
func (c *Client) open(ctx context.Context, wait patience, p peer.ID, ids []protocol.ID) (network.Stream, error) {
	switch {
	case len(ids) == 0:
		return nil, errors.New("congestion: no protocol ID given")
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case isClosed(c.edges.closed):
		return nil, ErrClosed
	}
	offers := make([]protocol.ID, 0, 2*len(ids))
	for _, id := range ids {
		offers = append(offers, twinOf(id), id)
	}

	// The turn comes first, so that a waiting caller holds no stream.
	to := destination{peer: p, protocol: c.likeliest(p, offers)}
	var (
		g   grant
		err error
	)
	if c.protocols.get(to.protocol).Framing == PerStream {
		if g, err = c.edges.take(to, wait); err != nil {
			return nil, err
		}
	}
	if len(ids) == 1 {
		if s := c.shortcut(ctx, to, offers[0], g); s != nil {
			s.openSingle(g, declaredCost(ctx))
			return s, nil
		}
	}
	stream, err := c.host.NewStream(ctx, p, offers...)
	if err != nil {
		return nil, err
	}
	if id := AppProtocol(stream.Protocol()); id != to.protocol {
		to.protocol, g = id, grant{}
	}
	twin := isTwin(stream.Protocol())
	if !twin {
		c.edges.setPlain(to)
		return stream, nil
	}
	var conn connKey
	if isBasic(c.host) {
		conn = keyOf(stream.Conn())
	}
	c.edges.setGoverned(to, conn)

	s := newOutbound(c, stream, to)
	if err := s.rescope(c.host.Network().ResourceManager()); err != nil {
		return nil, err
	}
	if s.config.Framing != PerStream {
		err = s.openMessages()
	} else {
		for g.lane == nil && err == nil { // the server is not what we took it for
			c.edges.setGoverned(to, conn)
			g, err = c.edges.take(to, wait)
		}
		if err == nil {
			s.openSingle(g, declaredCost(ctx))
		}
	}
	if err != nil {
		s.Reset()
		return nil, err
	}
	return s, nil
}

// likeliest returns the protocol that the host will probably settle on.
func (c *Client) likeliest(p peer.ID, offers []protocol.ID) protocol.ID {
	if len(offers) > 2 {
		if known, err := c.host.Peerstore().SupportsProtocols(p, offers...); err == nil {
			offers = slices.Concat(known, offers[:1])
		}
	}
	return AppProtocol(offers[0])
}
