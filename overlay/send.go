package overlay

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// Send queues a message for the node that the key leads to, and waits while
// there is no room for it. If it returns nil the message was accepted; if not,
// nothing was sent. The payload is copied.
func (n *Node) Send(ctx context.Context, key Key, payload []byte) error {
	return n.send(ctx, n.newMessage(key, payload))
}

// TrySend is like Send, but where Send would wait it returns an error that
// wraps [congestion.ErrOverloaded].
func (n *Node) TrySend(key Key, payload []byte) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	accepted, err := n.offer(n.newMessage(key, payload))
	if err == nil && !accepted {
		n.stats.Refused++
		return errNoRoom
	}
	return err
}

// Request is like Send, and then waits for the handler's reply, which comes
// back the way the message went. A nil error therefore acknowledges delivery.
// If a node or link on the way fails, the error wraps [ErrLost]. If it wraps
// [congestion.ErrOverloaded], the request is safe to repeat.
//
// The deadline of ctx travels with the request, which is dropped wherever it
// expires. One that ctx cuts short may still have been delivered.
func (n *Node) Request(ctx context.Context, key Key, payload []byte) (reply []byte, err error) {
	m, answered := n.newMessage(key, payload), make(chan frame.Answer, 1)
	m.Request, m.done = true, func(r frame.Result) { answered <- r.Answer }
	m.deadline, _ = ctx.Deadline()
	if err := n.send(ctx, m); err != nil {
		return nil, err
	}
	select {
	case a := <-answered: // Close answers too
		return a.Reply, errorOf(a.Status)
	case <-ctx.Done():
		n.mu.Lock()
		defer n.mu.Unlock()
		m.deadline = time.Now() // in case it is still here, or comes back
		return nil, ctx.Err()
	}
}

// newMessage borrows the payload, until the message is accepted.
func (n *Node) newMessage(key Key, payload []byte) *message {
	return &message{
		Message: frame.Message{Count: 1, Key: uint64(key), Origin: n.self, Payload: payload},
		from:    n.self,
		offered: time.Now(),
		done:    func(frame.Result) {},
	}
}

func (n *Node) send(ctx context.Context, m *message) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.admit() // those who wait come first
	if accepted, err := n.offer(m); accepted || err != nil {
		return err
	}
	outcome := n.senders.wait(m)
	n.changed.raise() // room also comes with time
	n.mu.Unlock()
	select {
	case err := <-outcome:
		n.mu.Lock()
		return err
	case <-ctx.Done():
		n.mu.Lock()
		n.senders.release(m, ctx.Err())
		return <-outcome
	}
}

// offer accepts a new message at the locked node, if there is room.
func (n *Node) offer(m *message) (accepted bool, err error) {
	switch {
	case n.leaving:
		return false, ErrClosed
	case len(m.Payload) > MaxPayload:
		return false, fmt.Errorf("overlay: payload of %d bytes is over the limit of %d", len(m.Payload), MaxPayload)
	case !n.own.hasRoom(time.Now(), Key(m.Key)):
		return false, nil
	}
	return true, n.accept(m)
}

func (n *Node) accept(m *message) error {
	route, err := n.route(m)
	if err != nil {
		return err
	}
	n.stats.Accepted++
	m.Payload, m.queued, m.ends = bytes.Clone(m.Payload), time.Now(), route.Keys
	n.own.add(m, n.changed, m.done)
	n.enqueue(m, &route)
	return nil
}

// admit accepts the messages of waiting senders, as far as there is room.
func (n *Node) admit() {
	now := time.Now()
	hasRoom := func(m *message) bool { return !m.expired(now) && n.own.hasRoom(now, Key(m.Key)) }
	for n.senders.length > 0 && !n.own.full(now) {
		m := n.senders.peek(hasRoom)
		if m == nil {
			return
		}
		n.senders.release(m, n.accept(m))
	}
}

// senders are the calls that wait for room. Each is a goroutine of the caller's,
// which is their limit.
type senders struct {
	*queue
	outcomes map[*message]chan<- error
}

func (s *senders) wait(m *message) <-chan error {
	outcome := make(chan error, 1)
	s.outcomes[m] = outcome
	s.push(m)
	return outcome
}

// release ends the wait of m, unless it has ended.
func (s *senders) release(m *message, err error) {
	if outcome, ok := s.outcomes[m]; ok {
		delete(s.outcomes, m)
		s.remove(m)
		outcome <- err
	}
}
