package sluicepubsub

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"
)

// routerTracer watches what the router receives, and its own queues, which come
// before the links'.
type routerTracer struct {
	ledger      *ledger
	pacing      *pacing
	gossip      *gossipFilter
	validations *validations
}

// A message without validators is only delivered, and one that is rejected only validated.
func (t routerTracer) ValidateMessage(m *pubsub.Message) {
	t.gossip.markSeen(m.ID)
	t.validations.begin(m)
}

func (t routerTracer) DeliverMessage(m *pubsub.Message) {
	t.gossip.markSeen(m.ID)
	t.validations.end(m)
}

func (t routerTracer) DuplicateMessage(m *pubsub.Message) { t.validations.end(m) }

// RejectMessage lets a message that the queue had no room for count as if it had waited
// there. Otherwise an overflow would look like work done quickly.
func (t routerTracer) RejectMessage(m *pubsub.Message, reason string) {
	if reason != pubsub.RejectValidationQueueFull {
		t.validations.end(m)
	}
}

func (t routerTracer) SendRPC(_ *pubsub.RPC, to peer.ID) { t.pacing.routed(to) }

func (t routerTracer) DropRPC(r *pubsub.RPC, to peer.ID) {
	if body, err := proto.Marshal(&r.RPC); err == nil { // or else it could not have been sent anyway
		t.ledger.shed(link{peer: to}, inspect(frameOf(body)))
	}
}

func (routerTracer) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (routerTracer) OnClosedOutboundStream(peer.ID)                       {}
func (routerTracer) Join(string)                                          {}
func (routerTracer) Leave(string)                                         {}
func (routerTracer) Graft(peer.ID, string)                                {}
func (routerTracer) Prune(peer.ID, string)                                {}
func (routerTracer) ThrottlePeer(peer.ID)                                 {}
func (routerTracer) RecvRPC(*pubsub.RPC)                                  {}
func (routerTracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (routerTracer) UndeliverableMessage(*pubsub.Message)                 {}
