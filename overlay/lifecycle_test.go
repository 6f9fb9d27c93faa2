package overlay_test

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

func TestBadConfigsAreNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := testnet.New(t, 1).Host(0)
		protocols := h.Mux().Protocols()
		negative := []congestion.ServerOption{congestion.WithCapacity(-1)}
		for want, config := range map[string]overlay.Config{
			"Config.Protocol":             {Protocol: "test"},
			"Config.DropAbove must":       {Protocol: "/test", DropAbove: math.NaN()},
			"Config.Server must be empty": {Protocol: "/test", DropAbove: 1, Server: negative},
			"capacity must":               {Protocol: "/test", Server: negative},
		} {
			_, err := overlay.New(h, seat{}, config)
			assert.ErrorContains(t, err, want)
		}
		_, err := overlay.New(h, nil, overlay.Config{Protocol: "/test"})
		require.ErrorContains(t, err, "a topology")
		assert.ElementsMatch(t, protocols, h.Mux().Protocols())
	})
}

func TestSecondOverlayUnderOneProtocolIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{})
		for _, config := range []overlay.Config{{Protocol: "/test"}, {Protocol: "/test", DropAbove: 1}} {
			_, err := overlay.New(r.hosts[1], seat{r, 1}, config)
			require.ErrorContains(t, err, `already runs an overlay with Config.Protocol "/test"`)
		}
		require.NoError(t, r.request(1))

		require.NoError(t, r.nodes[1].Close())
		again, err := overlay.New(r.hosts[1], seat{r, 1}, overlay.Config{Protocol: "/test"})
		require.NoError(t, err)
		require.NoError(t, again.Close())
	})
}

func TestForwarderLeavesUnderLoadWithoutLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 3, ringOptions{route: bypass, adjust: slowAt(2, 50*time.Millisecond)})
		try := func() error { return r.trySend(0, 2) }
		overlaytest.Offer(t, 100, time.Second, try)
		require.Positive(t, r.nodes[2].Stats().Queued, "their results have yet to pass the forwarder")

		left := make(chan error)
		go func() { left <- r.nodes[1].Leave(within(t, time.Second)) }()
		overlaytest.Offer(t, 100, 2*time.Second, try)
		require.NoError(t, <-left)
		require.ErrorIs(t, r.trySend(1, 2), overlay.ErrClosed)
		r.ledger.RequireExactlyOnce(t, 2*time.Second)
	})
}

func TestLeaveThatRunsOutOfTimeSaysWhatItHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{adjust: slowAt(1, time.Hour)})
		overlaytest.Offer(t, 100, time.Second, func() error { return r.trySend(0, 1) })
		waiting := make(chan error)
		go func() { waiting <- r.send(0, 1) }()

		err := r.nodes[0].Leave(within(t, time.Second))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorContains(t, err, "messages queued")
		require.ErrorIs(t, <-waiting, overlay.ErrClosed)
		stats := r.nodes[0].Stats()
		assert.Equal(t, stats.Accepted, stats.Lost)
		assert.Zero(t, stats.Queued+stats.Backlog)
	})
}

func TestIdleLinkClosesAndReopens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{})
		for range 2 {
			require.NoError(t, r.request(1))
			conn := r.hosts[0].Network().ConnsToPeer(r.hosts[1].ID())[0]
			time.Sleep(29 * time.Second)
			assert.Len(t, conn.GetStreams(), 1)
			time.Sleep(4 * time.Second)
			assert.Empty(t, conn.GetStreams())
		}
		assert.False(t, r.isLost(1))
	})
}
