package overlay

import (
	"bytes"
	"context"
	"fmt"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// The limits on a node's own messages that wait in it. One key may have
// minBacklog in a queue, plus what has lately left that queue, and all keys
// twice that. More would only add delay, and keep the pressure from the sender.
const minBacklog, maxBacklog = 4, 1024

// Send queues a message for the node that the key leads to, and waits while
// there is no room for it. If it returns nil the message was accepted; if not,
// nothing was sent. The payload is copied.
func (n *Node) Send(ctx context.Context, key Key, payload []byte) error {
	return n.send(ctx, key, payload, nil)
}

// TrySend is like Send, but where Send would wait it returns an error that
// wraps [congestion.ErrOverloaded].
func (n *Node) TrySend(key Key, payload []byte) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	accepted, err := n.offer(key, payload, nil)
	if err == nil && !accepted {
		n.stats.Refused++
		return errNoRoom
	}
	return err
}

// Request is like Send, and then waits for the handler's reply, which comes
// back the way the message went. A nil error therefore acknowledges delivery.
// If a node or link on the way fails, the error wraps [ErrLost]. If a link has
// 1,024 requests open already, it wraps [congestion.ErrOverloaded], and the
// request is safe to repeat. One that ctx cuts short may still be delivered.
func (n *Node) Request(ctx context.Context, key Key, payload []byte) (reply []byte, err error) {
	answered := make(chan frame.Answer, 1)
	err = n.send(ctx, key, payload, func(status frame.Status, reply []byte) {
		answered <- frame.Answer{Status: status, Reply: reply}
	})
	if err != nil {
		return nil, err
	}
	select {
	case a := <-answered: // Close answers too
		return a.Reply, errorOf(a.Status)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *Node) send(ctx context.Context, key Key, payload []byte, answer func(frame.Status, []byte)) error {
	for ctx.Err() == nil {
		n.mu.Lock()
		if accepted, err := n.offer(key, payload, answer); accepted || err != nil {
			n.mu.Unlock()
			return err
		}
		if n.room == nil {
			n.room = make(chan struct{})
		}
		room := n.room
		n.mu.Unlock()
		select {
		case <-room:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// offer queues a new message at the locked node, if there is room.
func (n *Node) offer(key Key, payload []byte, answer func(frame.Status, []byte)) (accepted bool, err error) {
	if n.leaving {
		return false, ErrClosed
	}
	if len(payload) > MaxPayload {
		return false, fmt.Errorf("overlay: payload of %d bytes is over the limit of %d", len(payload), MaxPayload)
	}
	route, err := n.route(Transit{Key: key, From: n.self})
	if err != nil || !n.hasRoom(key, &route) {
		return false, err
	}
	n.stats.Accepted++
	n.stats.Backlog++
	n.enqueue(&parcel{
		Message: frame.Message{
			Request: answer != nil, Count: 1, Key: uint64(key), Origin: n.self, Payload: bytes.Clone(payload),
		},
		from:   n.self,
		answer: answer,
		release: func() {
			n.stats.Backlog--
			n.wakeSenders()
		},
	}, &route)
	return true, nil
}

func (n *Node) hasRoom(key Key, route *Route) bool {
	fits := func(q *queue) bool {
		all, withKey := q.count(n.self, uint64(key))
		perKey := min(minBacklog+q.started.recent(), maxBacklog/4)
		return all < 2*perKey && withKey < perKey
	}
	for _, to := range route.Copies {
		if !fits(n.queueFor(to)) {
			return false
		}
	}
	return n.stats.Backlog < maxBacklog && fits(n.queueFor(route.Next))
}

func (n *Node) wakeSenders() {
	if n.room != nil {
		close(n.room)
		n.room = nil
	}
}
