package testnet

import (
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/localhost"
)

// Transports maps each transport that Sluice is tested on to its loopback
// listen address.
var Transports = map[string]string{"tcp": localhost.TCP, "quic": localhost.QUIC}

// Loopback returns a host on a real socket, closed when the test ends. It
// cannot run in virtual time.
func Loopback(tb testing.TB, listen string, opts ...libp2p.Option) host.Host {
	tb.Helper()
	h, err := localhost.New(listen, opts...)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = h.Close() })
	return h
}
