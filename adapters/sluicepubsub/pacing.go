package sluicepubsub

import (
	"context"
	"hash/maphash"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/congestion"
)

const (
	// window is how many messages of a topic publishers may have waiting for a link.
	window = 16
	// maxKept is the most of them that a link keeps. It leaves room for those
	// that were inside the router, uncounted, when the window filled.
	maxKept = 4 * window
	// maxRemembered limits the table of messages that publishers have waited for.
	maxRemembered = 4096
)

// pacing holds publishers to the pace of their links. It follows each message
// from the call to Publish, through the router's queue, to the link's.
type pacing struct {
	stopped <-chan struct{}
	seed    maphash.Seed

	mu         sync.Mutex
	changed    chan struct{} // nil unless somebody waits
	publishing int
	accounts   map[peer.ID]*account
	// waitedFor tells those messages from relayed ones, which look no different
	// in a network without authors.
	waitedFor *simplelru.LRU[fingerprint, struct{}]
}

// account is what waits for one outbound link. The pacing's mu guards it.
type account struct {
	pacing *pacing
	peer   peer.ID
	routed int            // RPCs in the router's queue
	kept   map[string]int // messages in the link's, by topic
}

func newPacing(router context.Context) *pacing {
	waitedFor, _ := simplelru.NewLRU[fingerprint, struct{}](maxRemembered, nil) // the size is valid
	return &pacing{stopped: router.Done(), seed: maphash.MakeSeed(), accounts: make(map[peer.ID]*account), waitedFor: waitedFor}
}

// begin waits for room. Unless it fails, call end after publishing.
func (p *pacing) begin(ctx context.Context, topic string, data []byte) error {
	message := fingerprintOf(p.seed, []byte(topic), data)
	for {
		select {
		case <-p.stopped:
			return congestion.ErrClosed
		default:
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		changed := p.tryBegin(topic, message)
		if changed == nil {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		case <-p.stopped:
		}
	}
}

// tryBegin returns nil if there is room, or else a channel that says when to try again.
func (p *pacing) tryBegin(topic string, message fingerprint) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	var fullest int
	for _, a := range p.accounts {
		fullest = max(fullest, a.routed+a.kept[topic])
	}
	if p.publishing+fullest < window {
		p.publishing++
		p.waitedFor.Add(message, struct{}{})
		return nil
	}
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

func (p *pacing) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.publishing--
	p.notifyLocked()
}

func (p *pacing) notifyLocked() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// open starts the account of a new link, which replaces any other to that peer.
func (p *pacing) open(to peer.ID) *account {
	p.mu.Lock()
	defer p.mu.Unlock()
	a := &account{pacing: p, peer: to, kept: make(map[string]int)}
	p.accounts[to] = a
	p.notifyLocked()
	return a
}

// routed notes that the router has queued an RPC.
func (p *pacing) routed(to peer.ID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if a := p.accounts[to]; a != nil {
		a.routed++
	}
}

// queued notes that r is moving to the link's queue, and reports whether a
// publisher has waited for its place there.
func (a *account) queued(r rpc) (kept bool) {
	var (
		p       = a.pacing
		topic   []byte
		message fingerprint
	)
	if r.messages == 1 && !r.urgent() {
		for t, data := range r.contents() {
			topic, message = t, fingerprintOf(p.seed, t, data)
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	// The router tells of an RPC after queueing it, so this can be one ahead. It
	// does not tell of a link's first at all.
	a.routed = max(a.routed-1, -1)
	if kept = p.waitedFor.Contains(message) && a.kept[string(topic)] < maxKept; kept {
		a.kept[string(topic)]++
	} else {
		p.notifyLocked()
	}
	return kept
}

// sent notes that a kept RPC has left.
func (a *account) sent(r rpc) {
	a.pacing.mu.Lock()
	defer a.pacing.mu.Unlock()
	for topic := range r.contents() {
		if a.kept[string(topic)]--; a.kept[string(topic)] == 0 {
			delete(a.kept, string(topic))
		}
	}
	a.pacing.notifyLocked()
}

func (a *account) close() {
	p := a.pacing
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.accounts[a.peer] == a {
		delete(p.accounts, a.peer)
		p.notifyLocked()
	}
}
