package contender

import (
	"maps"
	"slices"
	"sort"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// shortQueue is a peer's places in a queue that is meant for requests with a deadline.
const shortQueue = 2

// serveShortQueue refuses what a longer queue would answer too late.
func serveShortQueue(h host.Host, facts Facts, handler network.StreamHandler) error {
	facts.Concurrency = shortQueue
	return serveFairQueue(burst)(h, facts, handler)
}

func serveFairQueue(credit int) func(host.Host, Facts, network.StreamHandler) error {
	return func(h host.Host, facts Facts, handler network.StreamHandler) error {
		q := newFairQueue(facts, credit)
		h.SetStreamHandler(Protocol, func(s network.Stream) {
			turn, ok := q.join(s.Conn().RemotePeer())
			if !ok {
				refuse(s)
				return
			}
			<-turn
			defer q.leave()
			handler(s)
		})
		return nil
	}
}

// fairQueue hands free workers to waiting requests, one for each peer in each
// round. It needs no capacity, and never leaves a worker idle.
//
// With no credit it is round robin, so a light sender waits for up to a round.
// With credit, a peer may claim that many rounds that it missed, and so goes to
// the front.
type fairQueue struct {
	credit        int
	room, perPeer int // limits on waiting requests

	mu      sync.Mutex
	free    int // workers
	round   int
	waiting []ticket // by round, then by arrival
	// flows has the peers that wait, or were served within the last credit rounds.
	flows map[peer.ID]*flow
}

type flow struct {
	next    int // the round after its latest request's
	waiting int
}

type ticket struct {
	flow  *flow
	round int
	turn  chan struct{}
}

func newFairQueue(facts Facts, credit int) *fairQueue {
	return &fairQueue{
		credit: credit, room: facts.room(), perPeer: facts.Concurrency,
		free: facts.Workers, flows: make(map[peer.ID]*flow),
	}
}

// join queues a request if there is room. The channel is closed when it has a
// worker, which it gives back with leave.
func (q *fairQueue) join(p peer.ID) (turn <-chan struct{}, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	f := q.flows[p]
	if f == nil {
		f = &flow{next: q.round - q.credit}
	}
	if len(q.waiting) >= q.room || f.waiting >= q.perPeer {
		return nil, false
	}
	t := ticket{flow: f, round: max(f.next, q.round-q.credit), turn: make(chan struct{})}
	f.next, f.waiting, q.flows[p] = t.round+1, f.waiting+1, f
	place := sort.Search(len(q.waiting), func(i int) bool { return q.waiting[i].round > t.round })
	q.waiting = slices.Insert(q.waiting, place, t)
	q.dispatch()
	return t.turn, true
}

func (q *fairQueue) leave() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.free++
	if len(q.waiting) == 0 { // nobody is behind, so nobody is ahead
		clear(q.flows)
	}
	q.dispatch()
}

func (q *fairQueue) dispatch() {
	for ; q.free > 0 && len(q.waiting) > 0; q.free-- {
		t := q.waiting[0]
		q.waiting = q.waiting[1:]
		t.flow.waiting--
		close(t.turn)
		if t.round > q.round {
			q.round = t.round
			maps.DeleteFunc(q.flows, func(_ peer.ID, f *flow) bool { return f.next < q.round-q.credit })
		}
	}
}
