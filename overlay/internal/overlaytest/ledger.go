// Package overlaytest offers traffic to overlays under test, and keeps the
// books on it.
package overlaytest

import (
	"context"
	"encoding/binary"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/overlay"
)

// Entry is the history of one message.
type Entry struct {
	Source   int
	Key      overlay.Key
	Accepted time.Time
	// Deliveries is how often a handler saw it; the rest is about the last time.
	Deliveries int
	Delivered  time.Time
	Receiver   peer.ID
	Hops       int
}

// Ledger tells messages apart by their payloads. Payloads may be concatenated,
// which is how tests merge them. It is safe for concurrent use.
type Ledger struct {
	mu      sync.Mutex
	next    uint64
	entries map[uint64]*Entry
}

// Send enters a message, and has send try it. It strikes the message out again
// if that fails.
func (l *Ledger) Send(source int, key overlay.Key, send func(payload []byte) error) error {
	payload := l.Enter(source, key)
	err := send(payload)
	if err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.entries, binary.BigEndian.Uint64(payload))
	}
	return err
}

// Enter enters a message as accepted, and returns its payload.
func (l *Ledger) Enter(source int, key overlay.Key) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries == nil {
		l.entries = make(map[uint64]*Entry)
	}
	l.next++
	l.entries[l.next] = &Entry{Source: source, Key: key, Accepted: time.Now()}
	return binary.BigEndian.AppendUint64(nil, l.next)
}

// Handler returns the handler of a node, which replies with the node's ID. It
// panics at a message that was struck out: one that was refused, yet delivered.
func (l *Ledger) Handler(self peer.ID) overlay.Handler {
	return func(_ context.Context, m overlay.Message) []byte {
		l.mu.Lock()
		defer l.mu.Unlock()
		for rest := m.Payload; len(rest) > 0; rest = rest[8:] {
			e := l.entries[binary.BigEndian.Uint64(rest)]
			e.Deliveries++
			e.Delivered, e.Receiver, e.Hops = time.Now(), self, m.Hops
		}
		return []byte(self)
	}
}

// Lookup returns the entry of a payload.
func (l *Ledger) Lookup(payload []byte) Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return *l.entries[binary.BigEndian.Uint64(payload)]
}

// Select returns the entries that match, in no order.
func (l *Ledger) Select(match func(*Entry) bool) (entries []Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if match(e) {
			entries = append(entries, *e)
		}
	}
	return entries
}

// DeliveredSince returns the entries that were delivered from a time on.
func (l *Ledger) DeliveredSince(since time.Time) []Entry {
	return l.Select(func(e *Entry) bool { return e.Deliveries > 0 && !e.Delivered.Before(since) })
}

// RequireExactlyOnce waits for every accepted message, and fails the test if
// one takes longer than the limit or comes twice. It returns them all.
func (l *Ledger) RequireExactlyOnce(tb testing.TB, limit time.Duration) []Entry {
	tb.Helper()
	Await(tb, limit, "every accepted message is delivered", func() bool {
		return len(l.Select(func(e *Entry) bool { return e.Deliveries == 0 })) == 0
	})
	l.RequireAtMostOnce(tb)
	return l.DeliveredSince(time.Time{})
}

// RequireAtMostOnce fails the test if a message came twice, or none came at all.
func (l *Ledger) RequireAtMostOnce(tb testing.TB) {
	tb.Helper()
	require.Empty(tb, l.Select(func(e *Entry) bool { return e.Deliveries > 1 }))
	require.NotEmpty(tb, l.DeliveredSince(time.Time{}))
}
