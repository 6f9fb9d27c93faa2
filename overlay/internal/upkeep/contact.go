package upkeep

import (
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/crypto/cryptobyte"
)

// A contact carries a peer's first maxAddrs addresses of up to maxAddrSize bytes.
const maxAddrs, maxAddrSize = 8, 255

// AddContact encodes a peer's ID and addresses.
func AddContact(b *cryptobyte.Builder, contact peer.AddrInfo) {
	addField(b, []byte(contact.ID))
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
		added := 0
		for _, addr := range contact.Addrs {
			if data := addr.Bytes(); len(data) <= maxAddrSize && added < maxAddrs {
				addField(b, data)
				added++
			}
		}
	})
}

// AddContacts encodes a list of up to 255 contacts.
func AddContacts(b *cryptobyte.Builder, contacts []peer.AddrInfo) {
	b.AddUint8(uint8(len(contacts)))
	for _, contact := range contacts {
		AddContact(b, contact)
	}
}

func addField(b *cryptobyte.Builder, data []byte) {
	b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(data) })
}

// ReadContact decodes a contact, and reports whether it was well formed. It
// skips addresses that it cannot parse, which may be of a newer transport.
func ReadContact(s *cryptobyte.String, contact *peer.AddrInfo) bool {
	var field, addrs cryptobyte.String
	if !s.ReadUint8LengthPrefixed(&field) || !s.ReadUint16LengthPrefixed(&addrs) {
		return false
	}
	id, err := peer.IDFromBytes(field)
	if err != nil {
		return false
	}
	*contact = peer.AddrInfo{ID: id}
	for i := 0; !addrs.Empty(); i++ {
		if i == maxAddrs || !addrs.ReadUint8LengthPrefixed(&field) {
			return false
		}
		if addr, err := multiaddr.NewMultiaddrBytes(field); err == nil {
			contact.Addrs = append(contact.Addrs, addr)
		}
	}
	return true
}

// ReadContacts decodes a list, and reports whether it was well formed and
// within the limit.
func ReadContacts(s *cryptobyte.String, contacts *[]peer.AddrInfo, limit int) bool {
	var count uint8
	if !s.ReadUint8(&count) || int(count) > limit {
		return false
	}
	for range count {
		var contact peer.AddrInfo
		if !ReadContact(s, &contact) {
			return false
		}
		*contacts = append(*contacts, contact)
	}
	return true
}
