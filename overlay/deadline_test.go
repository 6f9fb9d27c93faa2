package overlay_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/overlay"
)

func TestHandlerHasTheDeadlineOfARequestOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		deadlines := make(chan time.Time, 1)
		r := newRing(t, 3, ringOptions{adjust: handleWith(func(ctx context.Context, _ overlay.Message) []byte {
			deadline, _ := ctx.Deadline()
			deadlines <- deadline
			return nil
		})})
		require.NoError(t, r.nodes[0].Send(within(t, time.Second), 2, nil))
		assert.Zero(t, <-deadlines)

		wayBack := time.Now().Add(time.Second - 20*time.Millisecond)
		_, err := r.nodes[0].Request(within(t, time.Second), 2, nil)
		require.NoError(t, err)
		assert.WithinDuration(t, wayBack, <-deadlines, 5*time.Millisecond)
	})
}

func TestAbandonedRequestsAreDroppedAndCounted(t *testing.T) {
	for name, giveUp := range map[string]func(*testing.T) context.Context{
		"deadline": func(t *testing.T) context.Context { return within(t, 500*time.Millisecond) },
		"cancelled": func(t *testing.T) context.Context {
			ctx, cancel := context.WithCancel(t.Context())
			time.AfterFunc(500*time.Millisecond, cancel)
			return ctx
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 3, ringOptions{adjust: slowAt(2, 3*time.Second)})
				// One for the handler, and one to be next.
				require.NoError(t, r.send(0, 2))
				require.NoError(t, r.send(0, 2))
				ctx := giveUp(t)
				_, err := r.nodes[0].Request(ctx, 2, r.ledger.Enter(0, 2))
				<-ctx.Done()
				require.ErrorIs(t, err, ctx.Err())

				time.Sleep(10 * time.Second)
				var expired, lost uint64
				for _, node := range r.nodes {
					expired, lost = expired+node.Stats().Expired, lost+node.Stats().Lost
				}
				assert.EqualValues(t, 2, r.nodes[2].Stats().Delivered)
				assert.EqualValues(t, 1, expired)
				assert.EqualValues(t, 1, lost)
			})
		})
	}
}

func TestImpatientCallersKeepTheHandlerUseful(t *testing.T) {
	for _, c := range []struct{ work, timeout time.Duration }{
		{20 * time.Millisecond, 250 * time.Millisecond},
		{200 * time.Millisecond, 600 * time.Millisecond},
		{250 * time.Millisecond, 3 * time.Second},
	} {
		t.Run(c.timeout.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 4, ringOptions{capacity: 1000, adjust: slowAt(3, c.work)})
				var (
					wg       sync.WaitGroup
					answered atomic.Int64
				)
				from, until := time.Now().Add(5*c.timeout), time.Now().Add(15*c.timeout)
				for caller := range 90 {
					wg.Go(func() {
						time.Sleep(time.Duration(caller) * c.timeout / 90)
						for time.Now().Before(until) {
							ctx := within(t, c.timeout)
							if _, err := r.nodes[caller%3].Request(ctx, 3, nil); err != nil {
								<-ctx.Done()
							} else if now := time.Now(); now.After(from) && now.Before(until) {
								answered.Add(1)
							}
						}
					})
				}
				wg.Wait()
				possible := float64(until.Sub(from) / c.work)
				t.Logf("%d answered in time, of %.0f possible", answered.Load(), possible)
				assert.Greater(t, float64(answered.Load()), 0.85*possible)
			})
		})
	}
}
