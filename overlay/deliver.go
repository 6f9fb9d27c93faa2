package overlay

import (
	"bytes"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// deliver hands the parcels that end here to the handler, until Close.
func (n *Node) deliver() {
	for n.await(n.arrived.ready) {
		for p := n.nextArrived(); p != nil; p = n.nextArrived() {
			m := Message{Origin: p.Origin, Key: Key(p.Key), Payload: p.Payload, Hops: int(p.Hops), Count: int(p.Count)}
			if p.copied { // the copies share it, and may still be waiting
				m.Payload = bytes.Clone(m.Payload)
			}
			n.finish(p, n.config.Handler(n.ctx, m))
		}
	}
}

func (n *Node) nextArrived() *parcel {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.arrived.peek(func(*parcel) bool { return true })
	if p == nil || n.ctx.Err() != nil {
		return nil
	}
	n.arrived.remove(p)
	return p
}

func (n *Node) finish(p *parcel, reply []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stats.Delivered += uint64(p.Count)
	p.release()
	switch {
	case !p.Request:
	case len(reply) > MaxPayload:
		p.answer(frame.ReplyTooLarge, nil)
	default:
		p.answer(frame.Delivered, reply)
	}
}
