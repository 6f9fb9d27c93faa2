package congestion

import (
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// heapEach returns the bytes that each of n things keeps on the heap. Many of
// them drown out whatever else the process does.
func heapEach(n int, build func(i int)) float64 {
	live := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := live()
	for i := range n {
		build(i)
	}
	return (live() - before) / float64(n)
}

// numbered returns an ID of the length that an Ed25519 key gives.
func numbered(i int) peer.ID { return peer.ID(fmt.Sprintf("%038d", i)) }

func TestServerMemoryIsFlat(t *testing.T) {
	scale.Heavy(t)
	h := testnet.Loopback(t, localhost.TCP)
	for _, senders := range []int{10, scale.Pick(30_000, 1_000_000)} {
		synctest.Test(t, func(t *testing.T) {
			bytes := heapEach(32, func(int) {
				srv := newServer(t, h, WithCapacity(1000), WithMaxWait(0))
				for i := range senders {
					if i%100 == 0 {
						time.Sleep(50 * time.Millisecond)
					}
					m := ticketOf(numbered(i))
					m.Priority = i%10 == 0
					_ = srv.room.Admit(m, anyone)
					srv.room.Finish(&m.Job)
				}
			})
			t.Logf("%d senders: %.0f bytes", senders, bytes)
			require.Less(t, bytes, float64(64<<10))
		})
	}
}

func TestClientMemoryPerEdge(t *testing.T) {
	cli := newClient(t, testnet.Loopback(t, localhost.TCP))
	const edges = 16_000
	bytes := heapEach(edges, func(i int) {
		_, err := cli.table.Take(&pace.Request{Destination: pace.Destination{Peer: numbered(i), Protocol: app}})
		require.NoError(t, err)
	})
	t.Logf("%.0f bytes an edge", bytes)
	require.Equal(t, edges, cli.Stats().Edges)
	require.Less(t, bytes, 640.0)
}

func TestDecisionAllocatesNothing(t *testing.T) {
	srv := newServer(t, testnet.Loopback(t, localhost.TCP), WithCapacity(1e9))
	m := ticketOf(numbered(1))
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		_ = srv.room.Admit(m, anyone)
		srv.room.Finish(&m.Job)
	}))
	require.EqualValues(t, 1001, srv.Stats().Admitted)
}

func TestImportsNoHeavyLibrary(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	require.Contains(t, string(out), "go-libp2p/core/network")
	for path := range strings.Lines(string(out)) {
		require.NotRegexp(t, `kad-dht|pubsub|uber.org/fx|prometheus|gonum|^testing`, path)
	}
}
