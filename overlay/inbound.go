package overlay

import (
	"bufio"
	"errors"
	"io"
	"math"
	"sync"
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
	// maxAdvance is the most messages of a version 1 link that are credited while
	// they could still come back. Any more keep their slots until they arrive.
	maxAdvance = 128
	// maxBatch is the bytes after which a write of receipts ends, so that its
	// deadline is one for a slow peer too.
	maxBatch = 4 * MaxPayload
)

// inbound is the receiving end of a link.
type inbound struct {
	node    *Node
	from    peer.ID
	stream  network.Stream
	ready   signal // there are receipts to write
	tracked bool   // the link is of version 2

	// Guarded by the node's lock.
	held       int // messages that the node is not done with
	uncredited int // those of them that keep a slot
	owed       int // answers or results that have yet to be written
	credit     frame.Credit
	results    []frame.Receipt
	warned     bool // the sender knows that the node is leaving
	ended      bool
}

// serve runs a link that a neighbour opened.
func (n *Node) serve(s network.Stream) {
	in := &inbound{node: n, from: s.Conn().RemotePeer(), stream: s, ready: newSignal(), tracked: s.Protocol() == n.config.Protocol+linkV2}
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

func (in *inbound) receive(f *frame.Message) error {
	n, now := in.node, time.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	answered := f.Tracked || f.Request
	switch {
	case f.Tracked != in.tracked:
		return errors.New("message is not of the link's version")
	case in.uncredited+len(in.credit) == maxUncredited || answered && in.owed == maxPending:
		return errors.New("peer overran its window")
	case answered:
		in.owed++
	}
	n.stats.Received++
	n.received.mark(now)
	in.held++
	m := &message{Message: *f, from: in.from, offered: now.Add(-f.Age)}
	if f.Timeout > 0 {
		m.deadline = now.Add(f.Timeout)
	}
	if in.tracked {
		in.track(m)
	} else {
		in.relay(m)
	}
	if n.transport.sheds() {
		n.drop(m, frame.Shed)
	} else {
		n.forward(m)
	}
	return nil
}

// track credits a message of version 2 at once, and sends back its result.
func (in *inbound) track(m *message) {
	in.credit = append(in.credit, m.ID)
	in.ready.raise()
	m.done = func(r frame.Result) {
		r.ID = m.ID
		in.results = append(in.results, r)
		in.release()
	}
}

// relay has the node stand in for the source of a message of version 1, whose
// sender keeps no copy and is slowed only by late credit.
func (in *inbound) relay(m *message) {
	in.uncredited++
	credit := sync.OnceFunc(func() {
		in.uncredited--
		in.credit = append(in.credit, m.ID)
		in.ready.raise()
	})
	m.sent = func() {
		if in.held-in.uncredited < maxAdvance {
			credit()
		}
	}
	in.node.relayed.add(m, in.node.changed, func(r frame.Result) {
		credit()
		if m.Request {
			if r.ID = m.ID; r.Status == frame.Expired { // no honest peer says so of a request without a timeout
				r.Status = frame.Broken
			}
			in.results = append(in.results, r.Answer)
		}
		in.release()
	})
}

func (in *inbound) release() {
	in.held--
	in.ready.raise()
	in.unregisterIfSpent()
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
	n := in.node
	capacity := n.transport.stats().Capacity
	n.mu.Lock()
	defer n.mu.Unlock()
	if in.ended {
		return nil
	}
	frames := [][]byte{in.credit.Encode()}
	in.credit = in.credit[:0]
	for size := 0; len(in.results) > 0 && size < maxBatch; in.owed-- {
		data := in.results[0].Encode()
		in.results[0] = nil
		frames, size, in.results = append(frames, data), size+len(data), in.results[1:]
	}
	if len(in.results) > 0 {
		in.ready.raise()
	}
	if in.tracked {
		frames = append(frames, frame.Load(min(100*n.received.rate(time.Now())/capacity, math.MaxUint8)).Encode())
	}
	if n.leaving && !in.warned {
		in.warned = true
		frames = append(frames, frame.Leaving{}.Encode())
	}
	return frames
}
