package tree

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

// Node is a member of a tree. It is safe for concurrent use.
type Node struct {
	branch    *branch
	forwarder *overlay.Node
}

// Position is a node's place in the tree. Its counts trail changes by up to a
// second for each level that they travel.
type Position struct {
	Root peer.ID
	// Parent is empty at the root, and at a node that is looking for a new one.
	Parent   peer.ID
	Children []peer.ID
	// Depth is the number of links to the root.
	Depth int
	// Subtree counts the node and all below it, and NetworkSize the whole tree.
	Subtree, NetworkSize int
}

// Create starts a tree with h as its root. The config needs a Handler.
func Create(h host.Host, config Config) (*Node, error) {
	if config.Handler == nil {
		return nil, errors.New("tree: the root needs a Config.Handler")
	}
	n, err := newNode(h, &config)
	if err != nil {
		return nil, err
	}
	n.branch.update(func(f *family) { f.standing.root.ID = f.self })
	n.start()
	return n, nil
}

// Join makes h a child of any member of a tree or, if that has no room, of a
// node below it. It returns once h has a parent, and gives up after a minute.
func Join(ctx context.Context, h host.Host, member peer.AddrInfo, config Config) (*Node, error) {
	n, err := newNode(h, &config)
	if err != nil {
		return nil, err
	}
	err = n.branch.upkeep.Join(ctx, member, func(ctx context.Context) error { return n.branch.attach(ctx, member) })
	if err != nil {
		return nil, errors.Join(fmt.Errorf("tree: join: %w", err), n.Close())
	}
	n.start()
	return n, nil
}

func newNode(h host.Host, config *Config) (*Node, error) {
	if h == nil {
		return nil, errors.New("tree: a node needs a host")
	}
	fanOut, err := config.fanOut()
	if err != nil {
		return nil, err
	}
	service, err := upkeep.New(h, config.Protocol+upkeepSuffix)
	if err != nil {
		return nil, err
	}
	n := &Node{branch: &branch{host: h, upkeep: service, family: family{self: h.ID(), fanOut: fanOut}}}
	if n.forwarder, err = overlay.New(h, n.branch, config.forwarding()); err != nil {
		return nil, errors.Join(err, service.Close())
	}
	service.Serve(n.branch.serve)
	return n, nil
}

func (n *Node) start() {
	n.branch.upkeep.Repeat(func(ctx context.Context) time.Duration {
		_ = n.forwarder.SetNetworkSize(n.Position().NetworkSize) // it fails only for a size below 1
		n.branch.check(ctx)
		return upkeep.RetryInterval
	})
}

// Send sends a report to the root; see [overlay.Node.Send].
func (n *Node) Send(ctx context.Context, payload []byte) error {
	return n.forwarder.Send(ctx, reportKey, payload)
}

// TrySend is Send without the wait; see [overlay.Node.TrySend].
func (n *Node) TrySend(payload []byte) error { return n.forwarder.TrySend(reportKey, payload) }

// Request sends a report that is never merged, and returns the root's reply;
// see [overlay.Node.Request].
func (n *Node) Request(ctx context.Context, payload []byte) (reply []byte, err error) {
	return n.forwarder.Request(ctx, reportKey, payload)
}

// Broadcast sends a payload to every node, at the pace of the slowest. Only the
// root can. A node that is stuck for over a second holds up no other: it keeps
// 1,024 broadcasts for later, and counts the rest as lost. A node misses the
// broadcasts that pass while it has no parent.
func (n *Node) Broadcast(ctx context.Context, payload []byte) error {
	return n.forwarder.Send(ctx, broadcastKey, payload)
}

// Stats returns the node's counters and queue lengths.
func (n *Node) Stats() overlay.Stats { return n.forwarder.Stats() }

// Position returns the node's place in the tree.
func (n *Node) Position() (p Position) {
	n.branch.update(func(f *family) {
		p = Position{
			Root: f.standing.root.ID, Parent: f.parent.ID,
			Depth: int(f.standing.depth), Subtree: int(f.subtree()), NetworkSize: int(f.size()),
		}
		for _, c := range f.children {
			p.Children = append(p.Children, c.ID)
		}
	})
	return p
}

// Leave sends the node's children to look for other parents, and closes it
// without losing a report; see [overlay.Node.Leave].
func (n *Node) Leave(ctx context.Context) error {
	n.branch.upkeep.Retire()
	n.branch.detach(ctx)
	return errors.Join(n.forwarder.Leave(ctx), n.branch.upkeep.Close())
}

// Close stops the node at once; see [overlay.Node.Close].
func (n *Node) Close() error { return errors.Join(n.branch.upkeep.Close(), n.forwarder.Close()) }
