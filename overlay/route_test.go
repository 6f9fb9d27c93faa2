package overlay_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

// handleWith gives every member the same handler.
func handleWith(handler overlay.Handler) func(int, *overlay.Config) {
	return func(_ int, config *overlay.Config) { config.Handler = handler }
}

func TestMessageAndStateCrossEveryHop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transits, arrived := make(chan overlay.Transit, 3), make(chan overlay.Message, 1)
		r := newRing(t, 3, ringOptions{
			route: func(r *ring, at int, t overlay.Transit) (overlay.Route, error) {
				transits <- t
				route := r.onward(at, t)
				route.State = append(slices.Clone(t.State), byte(at))
				return route, nil
			},
			adjust: handleWith(func(_ context.Context, m overlay.Message) []byte {
				arrived <- m
				return m.Payload
			}),
		})
		payload := bytes.Repeat([]byte{7}, overlay.MaxPayload)
		reply, err := r.nodes[0].Request(t.Context(), 5, payload)
		require.NoError(t, err)
		assert.Equal(t, payload, reply)
		assert.Equal(t, overlay.Message{Origin: r.hosts[0].ID(), Key: 5, Payload: payload, Hops: 2, Count: 1}, <-arrived)
		assert.Equal(t, overlay.Transit{Key: 5, From: r.hosts[0].ID()}, <-transits)
		assert.Equal(t, overlay.Transit{Key: 5, From: r.hosts[0].ID(), State: []byte{0}}, <-transits)
		assert.Equal(t, overlay.Transit{Key: 5, From: r.hosts[1].ID(), State: []byte{0, 1}}, <-transits)
	})
}

func TestRequestSaysWhyItFailed(t *testing.T) {
	const (
		rejectedAtSource overlay.Key = iota
		oversizedState
		noHandler
		rejectedOnTheWay
		looping
		oversizedReply
	)
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{
			route: func(r *ring, at int, t overlay.Transit) (overlay.Route, error) {
				switch {
				case t.Key == rejectedAtSource, t.Key == rejectedOnTheWay && at == 1:
					return overlay.Route{}, errors.New("not this key")
				case t.Key == oversizedState:
					return overlay.Route{Next: r.member(1), State: make([]byte, 256)}, nil
				case t.Key == looping:
					return overlay.Route{Next: r.member(at + 1)}, nil
				}
				return r.onward(at, t), nil
			},
			adjust: func(at int, config *overlay.Config) {
				if config.Handler = nil; at == 1 {
					config.Handler = func(context.Context, overlay.Message) []byte { return make([]byte, overlay.MaxPayload+1) }
				}
			},
		})
		for key, want := range map[overlay.Key]string{
			rejectedAtSource: "not this key",
			oversizedState:   "Route.State of 256 bytes",
			noHandler:        "has no handler",
			rejectedOnTheWay: "rejected it",
			looping:          "did not arrive in 255 hops",
			oversizedReply:   "was delivered, but its reply",
		} {
			err := r.request(key)
			require.ErrorContains(t, err, want)
			assert.Equal(t, key == rejectedOnTheWay || key == looping, errors.Is(err, overlay.ErrLost), want)
		}
		assert.EqualValues(t, 2, r.nodes[1].Stats().Lost)
		assert.ErrorContains(t, r.nodes[0].TrySend(1, make([]byte, overlay.MaxPayload+1)), "payload of 16385 bytes")
	})
}

func TestMessagesWaitForARoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var open atomic.Bool
		r := newRing(t, 3, ringOptions{route: func(r *ring, at int, t overlay.Transit) (overlay.Route, error) {
			if at == 1 && !open.Load() {
				return overlay.Route{}, nil
			}
			return r.onward(at, t), nil
		}})
		assert.Zero(t, r.goodput(100, func() error { return r.trySend(0, 2) }))
		assert.Less(t, r.nodes[0].Stats().Accepted, uint64(10))
		open.Store(true)
		r.ledger.RequireExactlyOnce(t, time.Second)
	})
}

func TestMessagesLeaveALinkThatDoesNotMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var next atomic.Int32
		next.Store(1)
		r := newRing(t, 3, ringOptions{adjust: slowAt(1, time.Hour), route: func(r *ring, at int, _ overlay.Transit) (overlay.Route, error) {
			return overlay.Route{Next: r.member(cmp.Or(at, int(next.Load()))), Acyclic: true}, nil
		}})
		overlaytest.Offer(t, 100, time.Second, func() error { return r.trySend(0, 0) })
		waiting := r.nodes[0].Stats().Backlog - 2 // but for the handler's, and its next
		require.Positive(t, waiting)
		next.Store(2)
		time.Sleep(3 * time.Second)
		assert.EqualValues(t, waiting, r.nodes[2].Stats().Delivered)
	})
}

// bypass skips member 1 once it has been reported.
func bypass(r *ring, at int, t overlay.Transit) (overlay.Route, error) {
	if at == 0 && r.isLost(1) {
		at++
	}
	return r.onward(at, t), nil
}

func TestCrashIsReportedAndRoutedAround(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 3, ringOptions{route: bypass})
		require.NoError(t, r.request(2))

		r.net.Cut(r.hosts[1])
		start, errs := time.Now(), make(chan error)
		for range 20 {
			go func() { errs <- r.request(2) }()
		}
		failed := 0
		for range 20 {
			if err := <-errs; err != nil {
				require.ErrorIs(t, err, overlay.ErrLost)
				failed++
			}
		}
		assert.Less(t, time.Since(start), 6*time.Second)
		assert.Len(t, r.ledger.Select(func(e *overlaytest.Entry) bool { return e.Deliveries == 0 }), failed)
		assert.EqualValues(t, failed, r.nodes[0].Stats().Lost)
		assert.True(t, failed > 0 && failed < 5, "only those on the link are lost, not %d", failed)
	})
}

func TestCopiesReachEachPeerOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 3, ringOptions{route: func(r *ring, at int, _ overlay.Transit) (overlay.Route, error) {
			route := overlay.Route{Next: r.member(at)}
			if at == 0 {
				route.Copies = []peer.AddrInfo{r.member(1), r.member(2)}
			}
			return route, nil
		}, adjust: slowAt(2, 100*time.Millisecond)})
		start := time.Now()
		for range 50 {
			require.NoError(t, r.send(0, 0))
		}
		assert.Greater(t, time.Since(start), 3*time.Second, "the slowest sets the pace")
		time.Sleep(2 * time.Second)
		assert.Len(t, r.ledger.Select(func(e *overlaytest.Entry) bool { return e.Deliveries == 3 }), 50)
	})
}

func TestStuckPeerKeepsSomeCopiesAndCountsTheRest(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		const count, kept = 1200, 1 + 1024
		r := newRing(t, 3, ringOptions{capacity: 10_000, adjust: slowAt(2, time.Hour), route: func(r *ring, at int, _ overlay.Transit) (overlay.Route, error) {
			if at == 0 {
				return overlay.Route{Next: r.member(0), Copies: []peer.AddrInfo{r.member(1), r.member(2)}}, nil
			}
			return overlay.Route{Next: r.member(at)}, nil
		}})
		start := time.Now()
		for range count {
			require.NoError(t, r.send(0, 0))
		}

		assert.Less(t, time.Since(start), 10*time.Second)
		time.Sleep(6 * time.Second)
		assert.EqualValues(t, count, r.nodes[1].Stats().Delivered)
		assert.Equal(t, kept-1, r.nodes[2].Stats().Queued)
		assert.EqualValues(t, count-kept, r.nodes[2].Stats().Lost)
	})
}

// viaEither leads from member 0 to member 3, through member 1 or 2.
func viaEither(asDetour bool) func(*ring, int, overlay.Transit) (overlay.Route, error) {
	return func(r *ring, at int, _ overlay.Transit) (overlay.Route, error) {
		switch other := []peer.AddrInfo{r.member(2)}; {
		case at != 0:
			return overlay.Route{Next: r.member(3)}, nil
		case asDetour:
			return overlay.Route{Next: r.member(1), Detours: other}, nil
		default:
			return overlay.Route{Next: r.member(1), Alternatives: other}, nil
		}
	}
}

func TestAlternativesShareTheLoadByCapacity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 4, ringOptions{route: viaEither(false), adjust: func(at int, config *overlay.Config) {
			*config = overlaytest.Config([]float64{200, 30, 120, 200}[at], config.Handler)
		}})
		assert.InDelta(t, 120, r.goodput(120, func() error { return r.trySend(0, 0) }), 3)
		assert.InDelta(t, 4, float64(r.nodes[2].Stats().Received)/float64(r.nodes[1].Stats().Received), 1)
	})
}

func TestDetourIsOnlyForALinkThatDoesNotOpen(t *testing.T) {
	for _, gone := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r := newRing(t, 4, ringOptions{route: viaEither(true)})
			if gone {
				r.net.Cut(r.hosts[1])
			}
			_, err := r.nodes[0].Request(within(t, time.Second), 0, r.ledger.Enter(0, 0))
			require.NoError(t, err)
			assert.Equal(t, gone, r.nodes[2].Stats().Received == 1)
		})
	}
}

func TestMergeJoinsOnlyWhatItMay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		arrived := make(chan overlay.Message, 10)
		r := newRing(t, 2, ringOptions{adjust: func(_ int, config *overlay.Config) {
			config.Merge = func(a, b []byte) []byte { return slices.Concat(a, b) }
			config.Handler = func(_ context.Context, m overlay.Message) []byte {
				arrived <- m
				return nil
			}
		}})
		// All of these wait while the link opens.
		large := make([]byte, overlay.MaxPayload)
		for _, m := range []overlay.Message{
			{Key: 1, Payload: []byte("a")}, {Key: 3, Payload: large}, {Key: 1, Payload: []byte("b")}, {Key: 3, Payload: []byte("c")},
		} {
			require.NoError(t, r.nodes[0].TrySend(m.Key, m.Payload))
		}
		_, err := r.nodes[0].Request(t.Context(), 1, []byte("request"))
		require.NoError(t, err)
		time.Sleep(time.Second)

		close(arrived)
		counts := make(map[string]int)
		for m := range arrived {
			counts[string(m.Payload)] = m.Count
		}
		assert.Equal(t, map[string]int{"ab": 2, string(large): 1, "c": 1, "request": 1}, counts)
		assert.EqualValues(t, 5, r.nodes[1].Stats().Delivered)
	})
}
