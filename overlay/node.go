package overlay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// drainPoll is how often Leave looks whether the node has emptied.
const drainPoll = 20 * time.Millisecond

// Node sends, forwards and delivers messages. It is safe for concurrent use.
type Node struct {
	host      host.Host
	self      peer.ID
	topology  Topology
	config    Config
	transport transport

	ctx       context.Context // ends at Close
	cancel    context.CancelFunc
	workers   sync.WaitGroup
	closeOnce func() error

	mu       sync.Mutex // never held across I/O, Handler or Merge
	leaving  bool
	arrived  *queue // for the handler
	stranded *queue // without a route
	outbound map[peer.ID]*outbound
	sessions map[*session]struct{}
	inbound  map[*inbound]struct{}
	own      outbox // the messages that started here
	relayed  outbox // those from version 1 links, which cannot be returned
	senders  senders
	received meter
	turn     int // breaks ties between links
	stats    Stats

	changed signal // there is work for maintain
}

// starting makes one step of finding a protocol free on a host and taking it.
var starting sync.Mutex

// New starts a node on h that routes by the given topology. A host can carry
// several overlays, each with a Config.Protocol of its own; a second under the
// same one is an error.
func New(h host.Host, topology Topology, config Config) (*Node, error) {
	if h == nil || topology == nil {
		return nil, errors.New("overlay: a node needs a host and a topology")
	}
	if err := config.validate(); err != nil {
		return nil, err
	}
	starting.Lock()
	defer starting.Unlock()
	if slices.Contains(h.Mux().Protocols(), config.Protocol+linkV1) {
		return nil, fmt.Errorf("overlay: this host already runs an overlay with Config.Protocol %q", config.Protocol)
	}
	n := &Node{
		host:     h,
		self:     h.ID(),
		topology: topology,
		config:   config,
		outbound: make(map[peer.ID]*outbound),
		sessions: make(map[*session]struct{}),
		inbound:  make(map[*inbound]struct{}),
		own:      newOutbox(),
		relayed:  newOutbox(),
		received: meter{horizon: time.Second},
		changed:  newSignal(),
	}
	n.senders = senders{queue: newQueue(n.weight), outcomes: make(map[*message]chan<- error)}
	n.arrived, n.stranded = newQueue(n.weight), newQueue(n.weight)
	var err error
	if n.transport, err = newTransport(h, &config, n.weight); err != nil {
		return nil, fmt.Errorf("overlay: %w", err)
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.closeOnce = sync.OnceValue(n.close)
	n.workers.Go(n.deliver)
	n.workers.Go(n.maintain)
	n.transport.listen(n.serve)
	return n, nil
}

// SetNetworkSize passes on the topology's estimate of the number of nodes; see
// [congestion.WithNetworkSize].
func (n *Node) SetNetworkSize(size int) error { return n.transport.setNetworkSize(size) }

// Leave closes the node without losing a message: it takes no new ones, tells
// its neighbours to route around it, and waits until all that it took has
// arrived or gone back to its source. If ctx ends first, it closes anyway and
// returns an error.
func (n *Node) Leave(ctx context.Context) error {
	n.stopIntake()
	for !n.empty() {
		select {
		case <-time.After(drainPoll):
		case <-n.ctx.Done():
			return ErrClosed
		case <-ctx.Done():
			queued := n.Stats().Queued
			return errors.Join(fmt.Errorf("overlay: left before draining, with %d messages queued: %w", queued, ctx.Err()), n.Close())
		}
	}
	return n.Close()
}

// Close stops the node at once, and waits for its handler to return. The
// messages that it holds are lost. The host stays open.
func (n *Node) Close() error { return n.closeOnce() }

func (n *Node) close() error {
	n.cancel()
	n.stopIntake()
	err := n.transport.close()
	n.workers.Wait()

	n.mu.Lock()
	defer n.mu.Unlock()
	for q := range n.queues {
		for _, m := range q.all() {
			q.remove(m)
			n.drop(m, frame.Broken)
		}
	}
	for _, o := range []*outbox{&n.own, &n.relayed} {
		for _, m := range o.takeReturned(func(*entry) bool { return true }) {
			n.drop(m, frame.Broken)
		}
	}
	return err
}

func (n *Node) stopIntake() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.leaving = true
	for _, m := range n.senders.all() {
		n.senders.release(m, ErrClosed)
	}
	for in := range n.inbound {
		in.ready.raise()
	}
}

// empty reports whether all that the node accepted is in others' hands.
func (n *Node) empty() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for s := range n.sessions {
		if !s.settled() {
			return false
		}
	}
	// An inbound link is kept for as long as any of its messages are.
	return len(n.inbound) == 0 && n.own.length == 0
}

// queues yields every queue of the locked node.
func (n *Node) queues(yield func(*queue) bool) {
	if !yield(n.arrived) || !yield(n.stranded) {
		return
	}
	for _, out := range n.outbound {
		if !yield(out.queue) {
			return
		}
	}
}

func (n *Node) weight(p peer.ID) float64 {
	if weight := n.topology.Weight(p); weight > minWeight {
		return min(weight, maxWeight)
	}
	return minWeight // NaN too
}

// hold ties a link's stream to the node: it is reset if the node closes, and
// the connection manager spares its connection, until the result is called.
func (n *Node) hold(s network.Stream) (release func()) {
	remote, tag := s.Conn().RemotePeer(), "sluice-link-"+s.ID()
	n.host.ConnManager().Protect(remote, tag)
	stop := context.AfterFunc(n.ctx, func() { s.Reset() })
	return func() {
		stop()
		n.host.ConnManager().Unprotect(remote, tag)
	}
}

// sleep waits, and reports whether the node is still open.
func (n *Node) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-n.ctx.Done():
		return false
	}
}

// await waits for a signal, and reports whether the node is still open.
func (n *Node) await(s signal) bool {
	select {
	case <-s:
		return true
	case <-n.ctx.Done():
		return false
	}
}
