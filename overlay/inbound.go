package overlay

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

const (
	// heartbeat is the longest that the receiving end of a link stays silent.
	heartbeat = time.Second
	// maxInbound limits the links into a node, and maxInboundPerPeer those from one peer.
	maxInbound, maxInboundPerPeer = 128, 4
)

// inbound is the receiving end of a link.
type inbound struct {
	node   *Node
	from   peer.ID
	stream network.Stream
	ready  signal // there are receipts to write

	// Guarded by the node's lock.
	held    int // messages in the node's queues
	asked   int // requests without an answer
	credit  frame.Credit
	answers []frame.Answer
	warned  bool // the sender knows that the node is leaving
	ended   bool
}

// serve runs a link that a neighbour opened.
func (n *Node) serve(s network.Stream) {
	in := &inbound{node: n, from: s.Conn().RemotePeer(), stream: s, ready: newSignal()}
	if !n.register(in) {
		s.Reset()
		return
	}
	defer n.workers.Done()
	defer n.hold(s)()

	in.ready.raise()
	n.workers.Go(in.writeReceipts)
	err := in.readMessages()

	n.mu.Lock()
	in.ended = true
	in.unregisterIfSpent()
	n.mu.Unlock()
	in.ready.raise()
	if !errors.Is(err, io.EOF) || s.Close() != nil {
		s.Reset()
	}
}

func (n *Node) register(in *inbound) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	fromPeer := 0
	for other := range n.inbound {
		if other.from == in.from {
			fromPeer++
		}
	}
	if n.leaving || len(n.inbound) == maxInbound || fromPeer == maxInboundPerPeer {
		return false
	}
	n.inbound[in] = struct{}{}
	n.workers.Add(1)
	return true
}

// unregisterIfSpent keeps a link counted for as long as its messages are held,
// or a peer could fill the node by reconnecting.
func (in *inbound) unregisterIfSpent() {
	if in.ended && in.held == 0 {
		delete(in.node.inbound, in)
	}
}

// readMessages never waits for room: the sender has been keeping count of it.
func (in *inbound) readMessages() error {
	reader := bufio.NewReader(in.stream)
	for {
		data, err := frame.Read(reader)
		if err != nil {
			return err
		}
		m, err := frame.ParseMessage(data)
		if err != nil {
			return err
		}
		if err := in.receive(&m); err != nil {
			return err
		}
	}
}

func (in *inbound) receive(m *frame.Message) error {
	n, id := in.node, m.ID
	n.mu.Lock()
	defer n.mu.Unlock()
	if in.held+len(in.credit) == maxHeld || m.Request && in.asked+len(in.answers) == maxRequests {
		return errors.New("peer overran its window")
	}
	n.stats.Received++
	in.held++
	p := &parcel{Message: *m, from: in.from, release: func() {
		in.held--
		in.credit = append(in.credit, id)
		in.ready.raise()
		in.unregisterIfSpent()
	}}
	if m.Request {
		in.asked++
		p.answer = func(status frame.Status, reply []byte) {
			in.asked--
			in.answers = append(in.answers, frame.Answer{ID: id, Status: status, Reply: reply})
			in.ready.raise()
		}
	}
	if n.transport.sheds() {
		n.drop(p, frame.Shed)
	} else {
		n.forward(p)
	}
	return nil
}

func (in *inbound) writeReceipts() {
	quiet := time.NewTimer(heartbeat)
	defer quiet.Stop()
	for {
		select {
		case <-in.ready:
		case <-quiet.C:
		}
		frames := in.takeReceipts()
		if frames == nil {
			return
		}
		if in.stream.SetWriteDeadline(time.Now().Add(linkTimeout)) != nil || frame.Write(in.stream, frames...) != nil {
			in.stream.Reset()
			return
		}
		quiet.Reset(heartbeat)
	}
}

// takeReceipts returns the frames that are due, or nil if the link has ended.
func (in *inbound) takeReceipts() [][]byte {
	in.node.mu.Lock()
	defer in.node.mu.Unlock()
	if in.ended {
		return nil
	}
	frames := [][]byte{in.credit.Encode()}
	in.credit = in.credit[:0]
	// A few at a time, so that the write deadline is one for a slow peer too.
	const batch = 4
	for _, a := range in.answers[:min(batch, len(in.answers))] {
		frames = append(frames, a.Encode())
	}
	if in.answers = slices.Delete(in.answers, 0, len(frames)-1); len(in.answers) > 0 {
		in.ready.raise()
	}
	if in.node.leaving && !in.warned {
		in.warned = true
		frames = append(frames, frame.Leaving{}.Encode())
	}
	return frames
}
