package debruijn

import (
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/cryptobyte"

	"github.com/sluice-p2p/sluice/overlay/internal/upkeep"
)

// upkeepSuffix follows the overlay's name in the ID of the ring's protocol.
const upkeepSuffix = "/debruijn/1"

// verb says what a request asks for. Each is answered with a view.
type verb uint8

const (
	look   verb = iota + 1 // nothing but the view
	insert                 // take the sender for successor, if it is the nearest
	notify                 // the sender takes the receiver for its successor
	find                   // the view of a key's owner
)

// request is an upkeep request. See docs/overlay-wire.md.
type request struct {
	verb verb
	// sender is that of an insert or a notify.
	sender view
	// The rest is that of a find.
	key   uint64
	hops  uint8
	state []byte
}

func (r *request) encode() []byte {
	var b cryptobyte.Builder
	b.AddUint8(uint8(r.verb))
	switch r.verb {
	case insert, notify:
		b.AddBytes(r.sender.encode())
	case find:
		b.AddUint64(r.key)
		b.AddUint8(r.hops)
		b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(r.state) })
	}
	return b.BytesOrPanic()
}

func parseRequest(data []byte) (r request, err error) {
	s := cryptobyte.String(data)
	ok := s.ReadUint8((*uint8)(&r.verb))
	switch r.verb {
	case look:
	case insert, notify:
		r.sender, err = parseView(s)
		return r, err
	case find:
		ok = s.ReadUint64(&r.key) && s.ReadUint8(&r.hops) && s.ReadUint8LengthPrefixed((*cryptobyte.String)(&r.state))
	default:
		return request{}, fmt.Errorf("request has unknown verb %d", r.verb)
	}
	if !ok || !s.Empty() {
		return request{}, errors.New("malformed request")
	}
	return r, nil
}

func (v *view) encode() []byte {
	var b cryptobyte.Builder
	upkeep.AddContact(&b, v.self.AddrInfo)
	upkeep.AddContacts(&b, addrInfos(v.successors))
	upkeep.AddContacts(&b, addrInfos(v.predecessors))
	return b.BytesOrPanic()
}

func parseView(s cryptobyte.String) (view, error) {
	var (
		self                     peer.AddrInfo
		successors, predecessors []peer.AddrInfo
	)
	ok := upkeep.ReadContact(&s, &self) &&
		upkeep.ReadContacts(&s, &successors, maxSuccessors) &&
		upkeep.ReadContacts(&s, &predecessors, maxPredecessors)
	if !ok || !s.Empty() {
		return view{}, errors.New("malformed view")
	}
	return view{newContact(self), newContacts(successors), newContacts(predecessors)}, nil
}

func newContacts(infos []peer.AddrInfo) (contacts []contact) {
	for _, info := range infos {
		contacts = append(contacts, newContact(info))
	}
	return contacts
}
