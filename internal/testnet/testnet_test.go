package testnet

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"github.com/stretchr/testify/require"
)

func TestDelayAndCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(t, 1)
		a, b := n.Host(30*time.Millisecond), n.Host(10*time.Millisecond)
		Connect(t, a, b)
		roundTrip := func() time.Duration {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			defer cancel()
			return (<-ping.Ping(ctx, b, a.ID())).RTT
		}
		require.InDelta(t, 40*time.Millisecond, roundTrip(), float64(time.Millisecond))
		n.Cut(a)
		require.Zero(t, roundTrip())
		n.Heal(a)
		require.NotZero(t, roundTrip())
	})
}
