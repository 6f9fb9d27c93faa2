package sluicehost_test

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const (
	app   protocol.ID = "/app/1.0.0"
	other protocol.ID = "/other/1.0.0"

	rtt = 10 * time.Millisecond
	// pushTime is ample for identify to tell peers of a change of handlers.
	pushTime = time.Second
)

func inBubble(t *testing.T, test func(t *testing.T, net *testnet.Net)) {
	synctest.Test(t, func(t *testing.T) { test(t, testnet.New(t, 1)) })
}

// wrap governs ids as a stream per message.
func wrap(t *testing.T, h host.Host, capacity float64, ids ...protocol.ID) sluicehost.Host {
	t.Helper()
	config := sluicehost.Config{
		Protocols:     make(map[protocol.ID]congestion.ProtocolConfig),
		ServerOptions: []congestion.ServerOption{congestion.WithCapacity(capacity)},
	}
	for _, id := range ids {
		config.Protocols[id] = congestion.ProtocolConfig{}
	}
	wrapped, err := sluicehost.Wrap(h, config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = wrapped.Close() })
	return wrapped
}

// sayProtocol is a handler that answers with the ID of its stream.
func sayProtocol(s network.Stream) {
	defer s.Close()
	_, _ = io.WriteString(s, string(s.Protocol())) // the caller checks what came
}

// ask returns what sayProtocol says.
func ask(ctx context.Context, h host.Host, p peer.ID, ids ...protocol.ID) (protocol.ID, error) {
	s, err := h.NewStream(ctx, p, ids...)
	if err != nil {
		return "", err
	}
	defer s.Close()
	answer, err := io.ReadAll(s)
	return protocol.ID(answer), err
}

func requireAnswer(t *testing.T, want protocol.ID, from, to host.Host, ids ...protocol.ID) {
	t.Helper()
	got, err := ask(t.Context(), from, to.ID(), ids...)
	require.NoError(t, err)
	require.Equal(t, want, got)
}
