package sluicepubsub

import (
	"container/list"
	"hash/maphash"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// maxFollowed limits the messages that are followed at once. It is more than a
	// router queues and validates by default.
	maxFollowed = 1 << 14
	// maxValidation is the longest that a message is followed through its validators.
	maxValidation = time.Minute
	// dropCheck is the time between looks for messages that the router has dropped.
	dropCheck = 10 * time.Millisecond
)

// validations follows each admitted message until the router has validated it, and
// only then tells the server that the work on its RPC is done. That shows the server
// the queue before the validators, from which it finds its capacity.
//
// The router says nothing of some messages that it drops, such as a graylisted
// peer's. But it validates in order, so one that is passed over, or is left waiting
// while the validators are idle, is taken to have been dropped.
type validations struct {
	seed maphash.Seed

	mu               sync.Mutex
	waiting, running list.List // of *followed, oldest first
	byKey            map[messageKey]*followed
	// Messages are numbered as they are admitted.
	admitted, begun uint64 // the highest number to have got so far
	dropped         uint64 // those up to this that still wait at the next check
	checking        bool
}

// messageKey tells messages apart without the router's ID function.
type messageKey struct {
	from peer.ID
	fingerprint
}

// followed is a message on its way through the router.
type followed struct {
	key     messageKey
	work    *work
	number  uint64
	begunAt time.Time // zero while it waits
	place   *list.Element
}

// work is an RPC whose messages are being followed.
type work struct {
	left int
	done func()
}

func newValidations() *validations {
	return &validations{seed: maphash.MakeSeed(), byKey: make(map[messageKey]*followed)}
}

// follow calls done when the router has finished with the messages of r.
func (v *validations) follow(from peer.ID, r rpc, done func()) {
	var keys []messageKey
	for topic, data := range r.contents() {
		if keys = append(keys, messageKey{from, fingerprintOf(v.seed, topic, data)}); len(keys) == maxCost {
			break
		}
	}

	v.mu.Lock()
	defer v.mu.Unlock()
	w := &work{done: done}
	for _, key := range keys {
		if v.byKey[key] == nil && len(v.byKey) < maxFollowed {
			v.admitted++
			f := &followed{key: key, work: w, number: v.admitted}
			v.byKey[key], f.place = f, v.waiting.PushBack(f)
			w.left++
		}
	}
	if w.left == 0 {
		done()
	}
	v.checkSoonLocked()
}

func (v *validations) keyOf(m *pubsub.Message) messageKey {
	return messageKey{m.ReceivedFrom, fingerprintOf(v.seed, []byte(m.GetTopic()), m.GetData())}
}

// begin notes that m has reached its validators.
func (v *validations) begin(m *pubsub.Message) {
	key := v.keyOf(m)
	v.mu.Lock()
	defer v.mu.Unlock()
	if f := v.byKey[key]; f != nil && f.begunAt.IsZero() {
		v.waiting.Remove(f.place)
		f.begunAt, f.place, v.begun = time.Now(), v.running.PushBack(f), max(v.begun, f.number)
		v.dropped = min(v.dropped, v.begun) // the validators are not idle after all
	}
}

// end notes that the router has finished with m.
func (v *validations) end(m *pubsub.Message) {
	key := v.keyOf(m)
	v.mu.Lock()
	defer v.mu.Unlock()
	if f := v.byKey[key]; f != nil {
		v.removeLocked(f)
	}
}

func (v *validations) removeLocked(f *followed) {
	delete(v.byKey, f.key)
	v.waiting.Remove(f.place) // a list ignores an element of another
	v.running.Remove(f.place)
	if f.work.left--; f.work.left == 0 {
		f.work.done()
	}
}

func (v *validations) checkSoonLocked() {
	if !v.checking && len(v.byKey) > 0 {
		v.checking = true
		time.AfterFunc(dropCheck, v.check)
	}
}

// check lets go of the messages that the router will say no more of.
func (v *validations) check() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.removeOldestLocked(&v.waiting, func(f *followed) bool { return f.number <= v.dropped })
	v.removeOldestLocked(&v.running, func(f *followed) bool { return time.Since(f.begunAt) > maxValidation })
	if v.dropped = v.begun; v.running.Len() == 0 {
		v.dropped = v.admitted
	}
	v.checking = false
	v.checkSoonLocked()
}

func (v *validations) removeOldestLocked(from *list.List, while func(*followed) bool) {
	for from.Len() > 0 && while(from.Front().Value.(*followed)) {
		v.removeLocked(from.Front().Value.(*followed))
	}
}
