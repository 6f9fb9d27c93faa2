package tree

import (
	"errors"
	"math"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/cryptobyte"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// upkeepSuffix follows the overlay's name in the ID of the tree's protocol.
const upkeepSuffix = "/tree/1"

// The keys of the two kinds of message.
const (
	reportKey overlay.Key = iota
	broadcastKey
)

// maxSize is the most nodes that a count can state.
const maxSize = math.MaxInt32

// petition asks a node to be the sender's parent, or to stay so. See
// docs/overlay-wire.md.
type petition struct {
	sender  peer.AddrInfo
	subtree uint32 // the sender included; zero means that it leaves
	epoch   uint64 // the sender's
}

type outcome uint8

const (
	adopted    outcome = iota + 1
	redirected         // ask the ruling's next
	deferred           // ask again later, from the root
)

// standing is a node's relation to the root, which its children inherit.
type standing struct {
	root peer.AddrInfo
	// epoch is the time on the root's clock, in nanoseconds, as of which the
	// node is known to have had a path to the root.
	epoch uint64
	depth uint8
	size  uint32 // of the whole tree
}

// ruling answers a petition.
type ruling struct {
	outcome  outcome
	standing standing      // of the node that rules
	next     peer.AddrInfo // if redirected
}

func (p *petition) encode() []byte {
	var b cryptobyte.Builder
	upkeep.AddContact(&b, p.sender)
	b.AddUint32(p.subtree)
	b.AddUint64(p.epoch)
	return b.BytesOrPanic()
}

func parsePetition(s cryptobyte.String) (p petition, err error) {
	ok := upkeep.ReadContact(&s, &p.sender) && s.ReadUint32(&p.subtree) && s.ReadUint64(&p.epoch)
	if !ok || !s.Empty() || p.subtree > maxSize {
		return petition{}, errors.New("malformed petition")
	}
	return p, nil
}

func (r *ruling) encode() []byte {
	var b cryptobyte.Builder
	b.AddUint8(uint8(r.outcome))
	upkeep.AddContact(&b, r.standing.root)
	b.AddUint64(r.standing.epoch)
	b.AddUint8(r.standing.depth)
	b.AddUint32(r.standing.size)
	if r.outcome == redirected {
		upkeep.AddContact(&b, r.next)
	}
	return b.BytesOrPanic()
}

func parseRuling(s cryptobyte.String) (r ruling, err error) {
	st := &r.standing
	ok := s.ReadUint8((*uint8)(&r.outcome)) && r.outcome >= adopted && r.outcome <= deferred &&
		upkeep.ReadContact(&s, &st.root) && s.ReadUint64(&st.epoch) && s.ReadUint8(&st.depth) && s.ReadUint32(&st.size) &&
		(r.outcome != redirected || upkeep.ReadContact(&s, &r.next))
	if !ok || !s.Empty() || st.size == 0 || st.size > maxSize || r.outcome == adopted && st.depth >= maxDepth {
		return ruling{}, errors.New("malformed ruling")
	}
	return r, nil
}
