package sluicepubsub

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/proto"

	"github.com/sluice-p2p/sluice/congestion"
)

const (
	// gossipCeiling is the load, as a part of the capacity, beyond which no gossip
	// is heeded. It is the most that a server gives to priority messages.
	gossipCeiling = 0.8
	// gossipPart is how much of what is spare below the ceiling goes to gossip.
	// If it were all, answers would use up the part of priority messages, and wait.
	gossipPart = 0.5
	// gossipBurst is how long that can be saved up. Answers have three seconds.
	gossipBurst = time.Second
	// maxSeen limits the table of messages that the router is known to have.
	maxSeen = 1 << 14
)

// gossipFilter limits the new messages that the router is offered to as many as
// it could get in time. It is a token bucket that fills with spare capacity.
type gossipFilter struct {
	stats func() congestion.ServerStats
	seed  maphash.Seed

	mu       sync.Mutex
	tokens   float64
	filledAt time.Time
	seen     *simplelru.LRU[uint64, struct{}] // by the hash of the ID
}

func newGossipFilter(stats func() congestion.ServerStats) *gossipFilter {
	seen, _ := simplelru.NewLRU[uint64, struct{}](maxSeen, nil) // the size is valid
	return &gossipFilter{stats: stats, seed: maphash.MakeSeed(), seen: seen}
}

// markSeen notes that the router has a message, and so will not ask for it.
func (f *gossipFilter) markSeen(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seen.Add(maphash.String(f.seed, id), struct{}{})
}

// apply returns an incoming RPC as the router is to see it, and the number of
// offers that were withheld.
func (f *gossipFilter) apply(r rpc) (_ rpc, withheld int) {
	if !r.urgent() {
		return r, 0
	}
	stats := f.stats()
	rate := gossipPart * max(gossipCeiling*stats.Capacity-stats.Load, 0)

	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	f.tokens = min(f.tokens+rate*now.Sub(f.filledAt).Seconds(), rate*gossipBurst.Seconds())
	f.filledAt = now
	f.tokens = max(f.tokens-controlCost, 0) // control has the same priority as answers

	var offered int
	for id := range r.advertised() {
		if !f.seen.Contains(maphash.Bytes(f.seed, id)) {
			offered++
		}
	}
	granted := int(min(float64(offered), f.tokens))
	if f.tokens -= float64(granted); granted == offered {
		return r, 0
	}
	return f.trimLocked(r, granted), offered - granted
}

// trimLocked leaves r to advertise only the first n of its new IDs. Routers
// shuffle them, so those are a fair sample.
func (f *gossipFilter) trimLocked(r rpc, n int) rpc {
	var decoded pb.RPC
	if proto.Unmarshal(r.body(), &decoded) != nil {
		return r // the router will reject it whole
	}
	for _, ihave := range decoded.GetControl().GetIhave() {
		ids := slices.DeleteFunc(ihave.MessageIDs, func(id string) bool { return f.seen.Contains(maphash.String(f.seed, id)) })
		ihave.MessageIDs = ids[:min(n, len(ids))]
		n -= len(ihave.MessageIDs)
	}
	body, err := proto.Marshal(&decoded)
	if err != nil {
		return r
	}
	return inspect(frameOf(body))
}
