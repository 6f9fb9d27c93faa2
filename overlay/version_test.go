package overlay_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

// serveOnlyVersion1 makes all links into a member what a node of that version has.
func (r *ring) serveOnlyVersion1(index int) {
	removed := 0
	for _, id := range r.hosts[index].Mux().Protocols() {
		if strings.HasSuffix(string(id), "/link/2") {
			r.hosts[index].RemoveStreamHandler(id)
			removed++
		}
	}
	require.Positive(r.t, removed)
}

func TestSaturatedCycleWithVersion1LinksDeliversExactlyOnce(t *testing.T) {
	for _, members := range [][]int{{1, 3}, {0, 1, 2, 3}} {
		t.Run(fmt.Sprint(members), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, rng := newRing(t, 4, ringOptions{capacity: 50}), rand.New(rand.NewPCG(1, 2))
				for _, index := range members {
					r.serveOnlyVersion1(index)
				}
				goodput := r.goodput(200, func() error {
					source := rng.IntN(4)
					return r.trySend(source, overlay.Key(4*rng.IntN(1000)+source+3))
				})
				assert.Greater(t, goodput, 0.75*4*50/3, "each message crosses three links")
				r.ledger.RequireExactlyOnce(t, time.Minute)
				assert.NoError(t, r.request(3))
				overlaytest.Await(t, time.Second, "the source has let go of all", func() bool { return r.nodes[0].Stats().Backlog == 0 })
			})
		})
	}
}
