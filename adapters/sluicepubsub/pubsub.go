package sluicepubsub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/adapters/internal/intercept"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

const (
	defaultMaxDelay = 10 * time.Second
	// routerQueueSize takes all that WaitAndPublish can have under way at once.
	routerQueueSize = 128
	// validateQueueSize lets a queue build up before the validators until the server
	// has seen it. It is as many messages as a topic's validator may have at once.
	validateQueueSize = 1024
)

// Config configures a [PubSub]. The zero value is the defaults.
type Config struct {
	// MaxMessageSize overrides [pubsub.WithMaxMessageSize], since the links must
	// know it too. Zero means [pubsub.DefaultMaxMessageSize].
	MaxMessageSize int
	// MaxDelay is the longest that a message waits on a throttled link before it is
	// shed. Keep it well below the time for which routers remember the messages
	// they have seen. Zero means 10 seconds.
	MaxDelay time.Duration
	// OnShed, unless nil, is told of every message that is shed. It is called
	// concurrently, and must not block or call the router.
	OnShed func(Shed)
}

// PubSub is a gossipsub router whose links are governed. It is safe for
// concurrent use.
type PubSub struct {
	*pubsub.PubSub

	ledger *ledger
	pacing *pacing
}

// New is [pubsub.NewGossipSub] for a router that is governed in both directions.
// It runs until ctx ends.
//
// An RPC costs 1 of h's capacity for each message in it, up to 32, and a
// sixteenth if it has none. Its work lasts until the router has validated its
// messages, so a server finds the capacity of the validators by itself.
func New(ctx context.Context, h sluicehost.Host, config Config, opts ...pubsub.Option) (ps *PubSub, err error) {
	interceptor, ok := h.(intercept.Host)
	if !ok {
		return nil, fmt.Errorf("sluicepubsub: host is %T, not one from sluicehost.Wrap", h)
	}
	if config.MaxDelay < 0 {
		return nil, fmt.Errorf("sluicepubsub: MaxDelay is %v, must not be negative", config.MaxDelay)
	}
	config.MaxDelay = cmp.Or(config.MaxDelay, defaultMaxDelay)
	config.MaxMessageSize = cmp.Or(config.MaxMessageSize, pubsub.DefaultMaxMessageSize)
	governing := congestion.ProtocolConfig{
		Framing:        congestion.Delimited,
		MaxMessageSize: config.MaxMessageSize,
		Cost:           func(frame []byte) float64 { return inspect(frame).cost() },
		PriorityIf:     func(frame []byte) bool { return inspect(frame).urgent() },
	}
	if err := governing.Validate(); err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(ctx)
	defer func() {
		if err != nil {
			stop()
		}
	}()
	ps = &PubSub{ledger: &ledger{onShed: config.OnShed}, pacing: newPacing(ctx)}
	view := &hostView{
		Host: h, interceptor: interceptor, governing: governing, config: config,
		ledger: ps.ledger, pacing: ps.pacing, gossip: newGossipFilter(h.Server().Stats), validations: newValidations(),
	}
	ps.PubSub, err = pubsub.NewGossipSub(ctx, view, slices.Concat([]pubsub.Option{
		pubsub.WithPeerOutboundQueueSize(routerQueueSize),
		pubsub.WithValidateQueueSize(validateQueueSize),
		pubsub.WithRawTracer(routerTracer{ps.ledger, ps.pacing, view.gossip, view.validations}),
	}, opts, []pubsub.Option{
		pubsub.WithMaxMessageSize(config.MaxMessageSize),
	})...)
	if err = errors.Join(err, view.err); err != nil {
		view.removeHandlers()
		return nil, err
	}
	return ps, nil
}

// WaitAndPublish is [pubsub.Topic.Publish], after waiting until there is room for
// the message on every link that carries the topic. So it goes at the pace of the
// slowest of those peers, and no queue of this node sheds the message unless its
// link breaks. Peers that relay the message may shed it.
//
// If ctx ends first, nothing is published. Once the router has stopped, it
// returns [congestion.ErrClosed].
func (ps *PubSub) WaitAndPublish(ctx context.Context, topic *pubsub.Topic, data []byte, opts ...pubsub.PubOpt) error {
	if topic == nil {
		return errors.New("sluicepubsub: topic is nil")
	}
	if err := ps.pacing.begin(ctx, topic.String(), data); err != nil {
		return err
	}
	defer ps.pacing.end()
	if err := topic.Publish(ctx, data, opts...); err != nil {
		return err
	}
	// Publish returns before the router has routed the message. A round trip
	// through its loop lets it do so, and the next caller sees the links as they are.
	topic.ListPeers()
	return nil
}

// Stats returns the router's counters and present state.
func (ps *PubSub) Stats() Stats { return ps.ledger.stats() }

// Stats is a snapshot of a [PubSub]. A message counts once for each link.
type Stats struct {
	// Queued is the number of messages in the queues of all links.
	Queued int
	// ShedOutbound counts the messages that were not sent to a peer, and
	// ShedInbound those from plain peers that were not passed to the router.
	ShedOutbound, ShedInbound uint64
	// ShedGossip counts the message IDs in IHAVE, IWANT and IDONTWANT that were
	// left out for lack of room.
	ShedGossip uint64
}

// Shed is a message that was dropped on one link. It may have arrived by another.
type Shed struct {
	Peer peer.ID
	// Inbound is true if the message came from Peer, and false if it was for it.
	Inbound bool
	// Topic and Data are the message's. If it is inbound, they are the peer's
	// text and have not been validated. Data is valid only during the call.
	Topic string
	Data  []byte
}
