// Package sluicedht governs go-libp2p-kad-dht, request by request.
//
// The DHT evicts a peer from its routing table when a request fails or is
// answered late. So a governed DHT waits for its turn before it sends, starts
// the timeout for the reply only once the server has admitted the request, and
// never takes a refusal for a failure. Messages that have no reply are streamed.
package sluicedht

import (
	"errors"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

// protocolConfig has no MaxHold: a reset would lose the records that wait in a stream,
// and a request leaves the room when its sender gives up.
var protocolConfig = congestion.ProtocolConfig{Framing: congestion.Delimited, Confirm: true, Cost: costOf}

var errNilHost = errors.New("sluicedht: host is nil")

// New is [dht.New] for a DHT whose requests are governed in both directions.
// Each request costs 1 of h's capacity, but the 16 with which a crawler or a refresh
// reads a routing table cost 1 together. The DHT's protocol is taken from opts.
//
// It replaces the DHT's message sender, so [dht.WithCustomMessageSender] has no
// effect.
func New(h sluicehost.Host, opts ...dht.Option) (*dht.IpfsDHT, error) {
	if h == nil {
		return nil, errNilHost
	}
	var s *sender
	d, err := dht.New(h, append(opts[:len(opts):len(opts)],
		dht.WithCustomMessageSender(func(_ host.Host, ids []protocol.ID) pb.MessageSenderWithDisconnect {
			s = newSender(h, ids)
			return s
		}))...)
	if err == nil && s.err != nil {
		return nil, errors.Join(s.err, d.Close())
	}
	return d, err
}

// Option governs a DHT that is built by something other than [New], such as
// dual.New or fullrt.NewFullRT. That DHT must be built on h. If h cannot govern its
// protocol, every request that it sends fails with the reason.
func Option(h sluicehost.Host) dht.Option {
	return dht.WithCustomMessageSender(func(_ host.Host, ids []protocol.ID) pb.MessageSenderWithDisconnect {
		return newSender(h, ids)
	})
}
