package sluicepubsub

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
)

// ledger accounts for what the links hold and shed.
type ledger struct {
	onShed func(Shed)

	queued                                atomic.Int64
	shedOutbound, shedInbound, shedGossip atomic.Uint64
}

// link names one direction of the traffic with a peer.
type link struct {
	peer    peer.ID
	inbound bool
}

func (l *ledger) shed(on link, r rpc) {
	l.shedGossip.Add(uint64(r.gossipIDs))
	if on.inbound {
		l.shedInbound.Add(uint64(r.messages))
	} else {
		l.shedOutbound.Add(uint64(r.messages))
	}
	if l.onShed != nil {
		for topic, data := range r.contents() {
			l.onShed(Shed{Peer: on.peer, Inbound: on.inbound, Topic: string(topic), Data: data})
		}
	}
}

func (l *ledger) stats() Stats {
	return Stats{
		Queued:       int(l.queued.Load()),
		ShedOutbound: l.shedOutbound.Load(),
		ShedInbound:  l.shedInbound.Load(),
		ShedGossip:   l.shedGossip.Load(),
	}
}
