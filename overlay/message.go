package overlay

import (
	"context"
	"crypto/sha256"
	"encoding/binary"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// MaxPayload is the size limit of a message and of a reply: 16 KiB.
const MaxPayload = frame.MaxPayload

// Key is the address of a message; the topology says which node it leads to.
// A source limits each key's messages apart from the others', so a key that is
// overloaded does not block the rest.
type Key uint64

// KeyRange is the keys from First up to and including Last, modulo 2⁶⁴.
type KeyRange struct{ First, Last Key }

func (r KeyRange) contains(k Key) bool { return k-r.First <= r.Last-r.First }

// KeyOf returns the key of a name: the first eight bytes of its SHA-256.
func KeyOf(name []byte) Key {
	sum := sha256.Sum256(name)
	return Key(binary.BigEndian.Uint64(sum[:]))
}

// Message is a message at its destination.
type Message struct {
	// Origin is the node that sent it or, if it was merged, last merged it.
	Origin peer.ID
	Key    Key
	// Payload is the handler's to keep.
	Payload []byte
	// Hops is the number of links that it crossed.
	Hops int
	// Count is the number of messages that it stands for: 1 unless merged.
	Count int
}

// Handler takes the messages that end at a node, one at a time, so a slow
// handler slows their sources. What it returns is the reply if the message was
// sent with [Node.Request], and is ignored otherwise; it must not change
// afterwards. The context ends when the node closes. If a request has a
// deadline, so has its context: the last moment at which a reply gets back in
// time. Such a context also ends when the handler returns.
//
// A handler must not wait on its own overlay, in Send, Request, Leave or Close:
// what it waits for may be queued behind it. It may call TrySend.
type Handler func(ctx context.Context, m Message) (reply []byte)
