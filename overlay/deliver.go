package overlay

import (
	"bytes"
	"context"
	"time"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// deliver hands the messages that end here to the handler, until Close.
func (n *Node) deliver() {
	for n.await(n.arrived.ready) {
		n.mu.Lock()
		for n.ctx.Err() == nil {
			m := n.take(n.arrived, anyMessage)
			if m == nil {
				break
			}
			n.handle(m)
		}
		n.mu.Unlock()
	}
}

// handle unlocks the node while it calls the handler.
func (n *Node) handle(m *message) {
	ctx, start := n.ctx, time.Now()
	if !m.deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, m.deadline)
		defer cancel()
	}
	arrived := Message{Origin: m.Origin, Key: Key(m.Key), Payload: m.Payload, Hops: int(m.Hops), Count: int(m.Count)}
	if m.copied { // the copies share it, and may still be waiting
		arrived.Payload = bytes.Clone(m.Payload)
	}
	n.arrived.serving = m
	n.mu.Unlock()
	reply := n.config.Handler(ctx, arrived)
	n.mu.Lock()
	n.arrived.serving = nil

	n.stats.Delivered += uint64(m.Count)
	r := m.result(frame.Delivered)
	switch r.Base = time.Since(start); {
	case !m.Request:
	case m.expired(time.Now()): // the handler may have been cut short
		r.Status = frame.Expired
	case len(reply) > MaxPayload:
		r.Status = frame.ReplyTooLarge
	default:
		r.Reply = reply
	}
	m.done(r)
}
