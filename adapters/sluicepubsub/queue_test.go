package sluicepubsub

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var (
	ordinary  = rpc{messages: 1}
	essential = rpc{essential: true}
	advice    = rpc{hasControl: true, gossipIDs: 1}
)

func TestBacklogKeepsItsLimitsAndLosesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			b       = newBacklog(Config{MaxMessageSize: rapid.IntRange(10, 10_000).Draw(t, "size"), MaxDelay: time.Second})
			now     time.Time
			balance int
			latest  = make(map[bool]time.Time) // popped, by urgency
		)
		account := func(shed []entry) {
			for _, e := range shed {
				require.True(t, !e.kept && (!e.urgent() || e.advisory()), "shed %+v", e)
			}
			balance -= len(shed)
		}
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				e := entry{rpc: rapid.SampledFrom([]rpc{ordinary, essential, advice}).Draw(t, "kind")}
				e.frame = make([]byte, rapid.IntRange(1, 10).Draw(t, "bytes"))
				e.kept = !e.urgent() && rapid.Bool().Draw(t, "kept")
				n := rapid.SampledFrom([]int{1, 5, maxQueued / 2}).Draw(t, "times")
				if e.kept {
					n = 1
				}
				for range n {
					now = now.Add(1)
					e.queuedAt = now
					if shed, ok := b.push(e, rapid.Bool().Draw(t, "throttled")); ok {
						balance++
						account(shed)
					}
				}
			},
			"wait": func(t *rapid.T) {
				now = now.Add(time.Duration(rapid.IntRange(0, 1500).Draw(t, "ms")) * time.Millisecond)
			},
			"pop": func(t *rapid.T) {
				account(b.trim(now))
				hadUrgent := b.urgent.size > 0
				if e, ok := b.pop(bothClasses); ok {
					balance--
					require.Equal(t, hadUrgent, e.urgent())
					require.True(t, e.urgent() || e.kept || now.Sub(e.queuedAt) <= b.maxDelay)
					require.True(t, e.queuedAt.After(latest[e.urgent()]), "out of order")
					latest[e.urgent()] = e.queuedAt
				}
			},
			"": func(t *rapid.T) {
				require.Equal(t, balance, len(b.urgent.entries)+len(b.ordinary.entries))
				require.LessOrEqual(t, max(b.urgent.size, b.ordinary.size), maxQueued)
				require.LessOrEqual(t, max(b.urgent.bytes, b.ordinary.bytes), b.maxBytes)
			},
		})
	})
}

func testQueue() *queue {
	return newQueue(link{}, Config{MaxMessageSize: 1, MaxDelay: time.Hour}, new(ledger))
}

func TestControlInterruptsTheWaitForATurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := testQueue()
		require.NoError(t, q.push(ordinary, false))
		time.AfterFunc(time.Second, func() { _ = q.push(essential, false) })
		e, err := q.pop(bothClasses, func(ctx context.Context) { <-ctx.Done() })
		require.NoError(t, err)
		require.Equal(t, essential, e.rpc)

		q.finish(io.EOF)
		e, err = q.pop(bothClasses, nil)
		require.NoError(t, err)
		require.Equal(t, ordinary, e.rpc)
		_, err = q.pop(bothClasses, nil)
		require.Equal(t, io.EOF, err)
		require.Zero(t, q.ledger.stats())
	})
}

func TestFullControlQueueBlocksInsteadOfShedding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, start := testQueue(), time.Now()
		for range maxQueued {
			require.NoError(t, q.push(essential, false))
		}
		require.NoError(t, q.push(advice, false))
		require.Equal(t, Stats{ShedGossip: 1}, q.ledger.stats())

		time.AfterFunc(time.Second, func() { _, _ = q.pop(bothClasses, nil) })
		require.NoError(t, q.push(essential, false))
		require.Equal(t, time.Second, time.Since(start))

		time.AfterFunc(time.Second, func() { q.abort(io.ErrClosedPipe) })
		require.ErrorIs(t, q.push(essential, false), io.ErrClosedPipe)
	})
}
