package sluicedht

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestLateCallersGiveWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			q      queue
			served []string
			wg     sync.WaitGroup
		)
		require.NoError(t, q.acquire(t.Context()))
		for _, caller := range []struct {
			name    string
			timeout time.Duration
		}{{"later", 11}, {"expired", 5}, {"patient", 0}, {"late", 15}, {"timely", 30}} {
			wg.Go(func() {
				ctx := t.Context()
				if caller.timeout > 0 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, caller.timeout*time.Second)
					defer cancel()
				}
				if q.acquire(ctx) == nil {
					served = append(served, caller.name)
					q.release()
				}
			})
			synctest.Wait()
		}
		time.Sleep(10 * time.Second)
		q.release()
		wg.Wait()
		require.Equal(t, []string{"patient", "timely", "late", "later"}, served)
	})
}

func TestQueueIsALock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type caller struct{ arrival, timeout, hold time.Duration }
		callers := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) caller {
			draw := func(label string) time.Duration { return time.Duration(rapid.IntRange(0, 8).Draw(t, label)) }
			return caller{draw("arrival"), draw("timeout"), draw("hold")}
		}), 1, 20).Draw(t, "callers")

		rapid.SyncTest(t, func(t *rapid.T) {
			var (
				q      queue
				holder sync.Mutex
				wg     sync.WaitGroup
			)
			for _, c := range callers {
				wg.Go(func() {
					time.Sleep(c.arrival)
					ctx, cancel := context.WithTimeout(context.Background(), c.timeout)
					defer cancel()
					if q.acquire(ctx) != nil {
						return
					}
					defer q.release()
					if !holder.TryLock() {
						t.Error("two callers hold the lock")
						return
					}
					time.Sleep(c.hold)
					holder.Unlock()
				})
			}
			wg.Wait()
			require.False(t, q.held)
			require.Zero(t, q.timely.Len()+q.late.Len())
		})
	})
}
