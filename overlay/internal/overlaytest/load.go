package overlaytest

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay"
)

// tick is the step, in virtual time, of loads and waits.
const tick = 10 * time.Millisecond

// Config returns the config of a node with the given capacity.
func Config(capacity float64, handler overlay.Handler) overlay.Config {
	return overlay.Config{
		Protocol: "/test",
		Handler:  handler,
		Server:   []congestion.ServerOption{congestion.WithCapacity(capacity)},
	}
}

// Hosts returns hosts whose round trips to one another are from 10 to 50 ms.
func Hosts(net *testnet.Net, rng *rand.Rand, count int, opts ...libp2p.Option) (hosts []host.Host) {
	for range count {
		hosts = append(hosts, net.Host(time.Duration(5+rng.IntN(21))*time.Millisecond, opts...))
	}
	return hosts
}

// Offer calls try at a steady rate for a time, whatever comes of it. Any error
// but a refusal fails the test.
func Offer(tb testing.TB, perSecond float64, duration time.Duration, try func() error) {
	tb.Helper()
	due := 0.0
	for range duration / tick {
		for due += perSecond * tick.Seconds(); due >= 1; due-- {
			if err := try(); !errors.Is(err, congestion.ErrOverloaded) {
				require.NoError(tb, err)
			}
		}
		time.Sleep(tick)
	}
}

// Await returns how long a condition took to hold, and fails the test if that
// is over the limit.
func Await(tb testing.TB, limit time.Duration, what string, holds func() bool) time.Duration {
	tb.Helper()
	start := time.Now()
	for !holds() {
		require.Less(tb, time.Since(start), limit, "waiting until %s", what)
		time.Sleep(10 * tick)
	}
	return time.Since(start)
}
