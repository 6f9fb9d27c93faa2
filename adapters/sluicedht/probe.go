package sluicedht

import (
	"context"
	"errors"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

// isProbe reports whether request is how the DHT checks that p is alive: it
// asks p for the peers that are closest to p.
func isProbe(p peer.ID, request *pb.Message) bool {
	return request.GetType() == pb.Message_FIND_NODE && peer.ID(request.GetKey()) == p
}

// probe sends a liveness check on a line of its own, past the queue.
//
// The DHT evicts a peer that fails the check, and allows it ten seconds, which
// can be less than one turn. So once a governed stream is open the deadline is
// set aside. A peer that has died or hung still fails, by the line's timeouts.
func probe(ctx context.Context, l line, request, reply *pb.Message) error {
	if err := l.open(ctx); err != nil {
		return err
	}
	defer l.close()
	if l.governed() {
		var cancel context.CancelFunc
		ctx, cancel = withoutDeadline(ctx)
		defer cancel()
	}
	return l.send(ctx, request, reply)
}

// withoutDeadline returns a context that ends if its parent is cancelled, but
// not if that expires.
func withoutDeadline(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stop := context.AfterFunc(parent, func() {
		if errors.Is(parent.Err(), context.Canceled) {
			cancel()
		}
	})
	return ctx, func() {
		stop()
		cancel()
	}
}
