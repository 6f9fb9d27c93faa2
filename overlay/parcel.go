package overlay

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// parcel is a message while a node holds it. Its functions are called with the
// node locked, once each.
type parcel struct {
	frame.Message // as it arrived

	from    peer.ID // the neighbour that it came from, or this node
	onward  []byte  // the state for the next hop
	acyclic bool    // its next step needs no extra slot
	isCopy  bool    // made for one of a route's Copies
	copied  bool    // its own copies have been made

	// release gives back the room that it takes up.
	release func()
	// answer ends a request. It is nil for other messages.
	answer func(frame.Status, []byte)
}

// clone returns a copy of p. Their room is given back when both have left.
func (p *parcel) clone() *parcel {
	release, holders := p.release, 2
	p.release = func() {
		if holders--; holders == 0 {
			release()
		}
	}
	c := *p
	c.isCopy, c.Request, c.answer = true, false, nil
	return &c
}

func (p *parcel) mergeable() bool { return !p.Request && !p.isCopy }
