package backoff

import (
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func TestMutexExcludesInVirtualTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			mu    Mutex
			wg    sync.WaitGroup
			count int
		)
		for range 8 {
			wg.Go(func() {
				for range 10_000 {
					mu.Lock()
					count++
					mu.Unlock()
				}
			})
		}
		wg.Wait()
		require.Equal(t, 80_000, count)
	})
}
