package sluicepubsub

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/sluice-p2p/sluice/adapters/internal/intercept"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

// hostView is the host as the router sees it. It governs whichever protocols the
// router sets handlers for.
type hostView struct {
	sluicehost.Host
	interceptor intercept.Host
	governing   congestion.ProtocolConfig
	config      Config
	ledger      *ledger
	pacing      *pacing
	validations *validations
	gossip      *gossipFilter

	// The router sets its handlers while it is being constructed.
	handled []protocol.ID
	err     error
}

func (h *hostView) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.SetStreamHandlerMatch(id, func(other protocol.ID) bool { return other == id }, handler)
}

func (h *hostView) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	if err := h.Govern(id, h.governing); err != nil {
		h.err = errors.Join(h.err, err)
		return
	}
	h.handled = append(h.handled, id)
	h.interceptor.Intercept(id, func(s network.Stream, serve network.StreamHandler) {
		from := link{peer: s.Conn().RemotePeer(), inbound: true}
		in := newPlainInbound(s, newQueue(from, h.config, h.ledger), h.config.MaxMessageSize, serve)
		handler(h.routerStream(in, in.next))
	})
	h.Host.SetStreamHandlerMatch(id, match, func(s network.Stream) {
		next := h.admissions(s)
		if class, ok := s.Stat().Extra[classKey{}].(*classStream); ok {
			class.forward(s, next)
		} else {
			handler(h.routerStream(s, next))
		}
	})
}

func (h *hostView) removeHandlers() {
	for _, id := range h.handled {
		h.RemoveStreamHandler(id)
	}
}

// admissions returns the source of the RPCs that the server admits on s.
func (h *hostView) admissions(s network.Stream) source {
	reader := msgio.NewVarintReaderSize(s, h.config.MaxMessageSize)
	return func() (rpc, error) {
		r, err := readRPC(reader)
		if r.messages > 0 {
			h.validations.follow(s.Conn().RemotePeer(), r, congestion.Defer(s))
		}
		return r, err
	}
}

// routerStream returns s as the router reads it: the RPCs of next, without the gossip
// that there is no capacity to act on.
func (h *hostView) routerStream(s network.Stream, next source) network.Stream {
	return &rpcReader{Stream: s, next: func() (rpc, error) {
		r, err := next()
		if err != nil {
			return rpc{}, err
		}
		r, withheld := h.gossip.apply(r)
		h.ledger.shedGossip.Add(uint64(withheld))
		return r, nil
	}}
}

func (h *hostView) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	stream, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil {
		return nil, err
	}
	s := &outbound{
		Stream:  stream,
		client:  h.Client(),
		queue:   newQueue(link{peer: p}, h.config, h.ledger),
		account: h.pacing.open(p),
	}
	go s.send()
	return s, nil
}
