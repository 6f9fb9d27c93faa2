package hostcompat

import (
	"context"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const identifyID protocol.ID = "/ipfs/id/1.0.0"

// Selective is a host on which only some protocols may use their prefixed IDs.
type Selective interface{ Governs(protocol.ID) bool }

// Opener opens streams under the prefixed ID where the peer has it.
//
// It asks the host for the application's ID, so the host chooses the connection,
// applies that ID's limits, and shows the stream to its wrappers. libp2p's host
// sends nothing until the stream is used, which leaves time to propose the prefixed
// ID instead. Only where that cannot be done is the host asked for the prefixed ID.
type Opener struct {
	host       host.Host
	identifies bool
	// opaque means that the host's streams hide whether they have negotiated.
	opaque atomic.Bool
}

// NewOpener returns an opener for h.
func NewOpener(h host.Host) *Opener {
	return &Opener{host: h, identifies: slices.Contains(h.Mux().Protocols(), identifyID)}
}

// Opened is a new stream.
type Opened struct {
	Stream   network.Stream
	ID       protocol.ID // the application's
	Prefixed bool
	// Marked means that the peer advertises Marker, and Unlisted that the host
	// does not ask peers what they advertise.
	Marked, Unlisted bool
	// Handshake is the negotiation that the caller has yet to carry out.
	Handshake Handshake
}

// Likeliest returns the protocol that Open will probably settle on.
func (o *Opener) Likeliest(p peer.ID, ids []protocol.ID) protocol.ID {
	if len(ids) > 1 {
		if id, _ := o.host.Peerstore().FirstSupportedProtocol(p, ids...); id != "" {
			return id
		}
	}
	return ids[0]
}

// Open is the host's NewStream.
func (o *Opener) Open(ctx context.Context, p peer.ID, ids []protocol.ID) (Opened, error) {
	known, _ := o.host.Peerstore().FirstSupportedProtocol(p, ids...)
	// An ID that a peer does not list may be one that a match function accepts.
	// Asking costs a round trip, which a peer without Sluice is spared.
	if !o.identifies || known == "" && o.lists(p, isSluice) {
		return o.offerBoth(ctx, p, ids)
	}
	if o.opaque.Load() && known != "" {
		if prefixed, _ := o.supports(p, known); prefixed {
			return o.offerBoth(ctx, p, []protocol.ID{known})
		}
	}
	s, err := o.host.NewStream(ctx, p, ids...)
	if err != nil {
		return Opened{}, err
	}
	opened := Opened{Stream: s, ID: s.Protocol()}
	prefixed, marked := o.supports(p, opened.ID)
	switch raw, lazy := unwrapLazy(s); {
	case prefixed && lazy:
		return Opened{Stream: raw, ID: opened.ID, Prefixed: true, Marked: marked, Handshake: newHandshake(opened.ID)}, nil
	case prefixed && !slices.Contains(s.Conn().GetStreams(), s):
		o.opaque.Store(true)
		s.Reset()
		return o.offerBoth(ctx, p, []protocol.ID{opened.ID})
	case !prefixed && !lazy && known == "" && o.lists(p, isSluice):
		_ = o.host.Peerstore().RemoveProtocols(p, opened.ID) // so that the next stream asks
	}
	return opened, nil
}

// offerBoth has the host offer each prefixed ID just before the application's.
func (o *Opener) offerBoth(ctx context.Context, p peer.ID, ids []protocol.ID) (Opened, error) {
	offers := make([]protocol.ID, 0, 2*len(ids))
	for _, id := range ids {
		if o.governs(id) {
			offers = append(offers, Prefixed(id))
		}
		offers = append(offers, id)
	}
	s, err := o.host.NewStream(ctx, p, offers...)
	if err != nil {
		return Opened{}, err
	}
	opened := Opened{Stream: s, ID: AppProtocol(s.Protocol()), Prefixed: IsPrefixed(s.Protocol()), Unlisted: !o.identifies}
	_, opened.Marked = o.supports(p, opened.ID)
	_ = o.host.Peerstore().AddProtocols(p, opened.ID) // it only saves a round trip
	return opened, nil
}

// Doubt drops a prefixed ID that has failed to negotiate from the peerstore, which
// the host would go on trusting. Unless the peer has denied it, the next stream asks.
func (o *Opener) Doubt(p peer.ID, id protocol.ID, denied bool) {
	if denied {
		_ = o.host.Peerstore().RemoveProtocols(p, Prefixed(id))
	} else if o.lists(p, func(other protocol.ID) bool { return other == Marker }) {
		_ = o.host.Peerstore().RemoveProtocols(p, Prefixed(id), id)
	}
}

func (o *Opener) governs(id protocol.ID) bool {
	h, ok := o.host.(Selective)
	return !ok || h.Governs(id)
}

// supports reports whether p advertises the prefixed form of id, and Marker.
func (o *Opener) supports(p peer.ID, id protocol.ID) (prefixed, marked bool) {
	if !o.governs(id) {
		return false, false
	}
	found, _ := o.host.Peerstore().SupportsProtocols(p, Prefixed(id), Marker)
	marked = slices.Contains(found, Marker)
	return slices.ContainsFunc(found, IsPrefixed) ||
		marked && o.lists(p, func(digest protocol.ID) bool { return digestHas(digest, id) }), marked
}

func (o *Opener) lists(p peer.ID, wanted func(protocol.ID) bool) bool {
	listed, _ := o.host.Peerstore().GetProtocols(p)
	return slices.ContainsFunc(listed, wanted)
}

// unwrapLazy returns the stream beneath one that libp2p's host has yet to negotiate.
func unwrapLazy(s network.Stream) (raw network.Stream, ok bool) {
	v := reflect.Indirect(reflect.ValueOf(s))
	if t := v.Type(); t.Name() != "streamWrapper" || t.PkgPath() != "github.com/libp2p/go-libp2p/p2p/host/basic" ||
		t.Kind() != reflect.Struct || t.NumField() == 0 || !v.Field(0).CanInterface() {
		return nil, false
	}
	return reflect.TypeAssert[network.Stream](v.Field(0))
}
