package debruijn

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// noticeTime is enough for the next check of a node that has left to be refused.
// That takes a round trip, where a check of a closed host takes a timeout.
const noticeTime = 2 * upkeep.Interval

// Node is a member of a de Bruijn overlay. It is safe for concurrent use.
type Node struct {
	ring      *ring
	forwarder *overlay.Node
}

// Create starts a new overlay, with h as its only member. The config needs a
// Handler, since every node owns keys. The node sets its server's N itself.
func Create(h host.Host, config overlay.Config) (*Node, error) {
	n, err := newNode(h, config)
	if err != nil {
		return nil, err
	}
	n.start()
	return n, nil
}

// Join is like Create, but enters the overlay of any existing member. It
// returns once the node owns its keys, and gives up after a minute.
func Join(ctx context.Context, h host.Host, member peer.AddrInfo, config overlay.Config) (*Node, error) {
	n, err := newNode(h, config)
	if err != nil {
		return nil, err
	}
	err = n.ring.upkeep.Join(ctx, member, func(ctx context.Context) error { return n.ring.join(ctx, newContact(member)) })
	if err != nil {
		return nil, errors.Join(fmt.Errorf("debruijn: join: %w", err), n.Close())
	}
	n.start()
	return n, nil
}

func newNode(h host.Host, config overlay.Config) (*Node, error) {
	if h == nil || config.Handler == nil {
		return nil, errors.New("debruijn: a node needs a host and a Config.Handler")
	}
	service, err := upkeep.New(h, config.Protocol+upkeepSuffix)
	if err != nil {
		return nil, err
	}
	n := &Node{ring: newRing(h, service)}
	if n.forwarder, err = overlay.New(h, n.ring, config); err != nil {
		return nil, errors.Join(err, service.Close())
	}
	service.Serve(n.ring.serve)
	return n, nil
}

func (n *Node) start() {
	r := n.ring
	close(r.placed)
	r.upkeep.Repeat(func(ctx context.Context) time.Duration {
		r.checkSuccessor(ctx)
		_ = n.forwarder.SetNetworkSize(r.estimate()) // it fails only for a size below 1
		return upkeep.Interval
	})
	r.upkeep.Repeat(r.checkShortcuts)
	r.upkeep.Repeat(r.reunite)
}

// Send sends a message to the owner of the key; see [overlay.Node.Send].
func (n *Node) Send(ctx context.Context, key overlay.Key, payload []byte) error {
	return n.forwarder.Send(ctx, key, payload)
}

// TrySend is Send without the wait; see [overlay.Node.TrySend].
func (n *Node) TrySend(key overlay.Key, payload []byte) error {
	return n.forwarder.TrySend(key, payload)
}

// Request returns the reply of the key's owner; see [overlay.Node.Request].
func (n *Node) Request(ctx context.Context, key overlay.Key, payload []byte) (reply []byte, err error) {
	return n.forwarder.Request(ctx, key, payload)
}

// Stats returns the node's counters and queue lengths.
func (n *Node) Stats() overlay.Stats { return n.forwarder.Stats() }

// NetworkSize returns the node's estimate of the number of members.
func (n *Node) NetworkSize() int { return n.ring.estimate() }

// Neighbours returns the node's edges in the de Bruijn graph. The first is its
// successor, at whose [Position] its keys end. Messages also go to the nodes
// around these, to spread the load.
func (n *Node) Neighbours() (peers []peer.ID) {
	n.ring.update(func(t *table, _ time.Time) {
		for _, c := range t.edges() {
			peers = append(peers, c.ID)
		}
	})
	return peers
}

// Leave hands the node's keys to its predecessor, and closes it without losing
// a message; see [overlay.Node.Leave]. It returns after about two seconds, or
// as ctx ends, so that the host is still there to tell the neighbours.
func (n *Node) Leave(ctx context.Context) error {
	noticed, alone := time.After(noticeTime), len(n.Neighbours()) == 0
	err := errors.Join(n.ring.upkeep.Close(), n.forwarder.Leave(ctx))
	if err == nil && !alone {
		select {
		case <-noticed:
		case <-ctx.Done():
		}
	}
	return err
}

// Close stops the node at once; see [overlay.Node.Close].
func (n *Node) Close() error { return errors.Join(n.ring.upkeep.Close(), n.forwarder.Close()) }
