package sluicedht

import (
	"context"
	"errors"
	"time"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/internal/stream"
)

// isProbe reports whether m is how the DHT checks that p is alive: it
// asks p for the peers that are closest to p.
func isProbe(p peer.ID, m *pb.Message) bool {
	return m.GetType() == pb.Message_FIND_NODE && peer.ID(m.GetKey()) == p
}

// probe sends a liveness check on a line of its own, past the queue.
//
// The DHT evicts a peer that fails the check, and allows it ten seconds, which can be
// less than one turn. But a peer that has answered the new stream, and has throttled
// the check for most of its time, has shown that it is alive. The reply then names
// the one closest peer that is known without asking: that peer itself.
func probe(ctx context.Context, l *line, request []byte, reply *pb.Message) error {
	if err := l.open(ctx); err != nil {
		return err
	}
	defer l.close()
	opened, start := l.stream, time.Now()
	err := l.send(ctx, request, reply)
	throttled := l.admittedAt.IsZero() || l.admittedAt.Sub(start) > time.Since(l.admittedAt)
	if !errors.Is(err, context.DeadlineExceeded) || !throttled || !stream.Responded(opened) || opened.Conn().IsClosed() {
		return err
	}
	reply.Type = pb.Message_FIND_NODE
	reply.CloserPeers = pb.PeerInfosToPBPeers(l.host.Network(), []peer.AddrInfo{l.host.Peerstore().PeerInfo(l.peer)})
	return nil
}
