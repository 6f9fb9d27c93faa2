package seam

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/congestion"
)

// Network returns a view of n whose connections list governed streams under the
// application's protocol IDs, for libraries that look for their streams there.
//
// It is not for general use: its connections do not compare equal to the
// host's, which services such as identify keep in maps.
func Network(n network.Network) network.Network { return networkView{n} }

type networkView struct{ network.Network }

func (n networkView) Conns() []network.Conn { return viewsOf(n.Network.Conns()) }

func (n networkView) ConnsToPeer(p peer.ID) []network.Conn { return viewsOf(n.Network.ConnsToPeer(p)) }

func viewsOf(conns []network.Conn) []network.Conn {
	views := make([]network.Conn, len(conns))
	for i, c := range conns {
		views[i] = connView{c}
	}
	return views
}

type connView struct{ network.Conn }

func (c connView) GetStreams() []network.Stream {
	streams := c.Conn.GetStreams()
	views := make([]network.Stream, len(streams))
	for i, s := range streams {
		views[i] = streamView{s}
	}
	return views
}

type streamView struct{ network.Stream }

func (s streamView) Protocol() protocol.ID { return congestion.AppProtocol(s.Stream.Protocol()) }
