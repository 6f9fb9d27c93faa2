package upkeep

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

func TestCallEndsWithinItsLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := testnet.New(t, 1)
		start := func() *Service {
			s, err := New(net.Host(10*time.Millisecond), "/test")
			require.NoError(t, err)
			t.Cleanup(func() { assert.NoError(t, s.Close()) })
			return s
		}
		caller, server := start(), start()
		server.Serve(func(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
			switch string(request) {
			case "hang":
				<-ctx.Done()
				return nil, ctx.Err()
			case "fail":
				return nil, errors.New("failed")
			case "overflow":
				return make([]byte, MaxSize+1), nil
			}
			return []byte(from), nil
		})
		call := func(request []byte) ([]byte, error) {
			return caller.Call(t.Context(), Timeout, *host.InfoFromHost(server.host), request)
		}

		reply, err := call(make([]byte, MaxSize))
		require.NoError(t, err)
		assert.Equal(t, caller.host.ID(), peer.ID(reply))
		for request, want := range map[string]string{
			"hang": "no answer from", "fail": "reset", "overflow": "over the limit", string(make([]byte, MaxSize+1)): "reset",
		} {
			began := time.Now()
			_, err := call([]byte(request))
			require.ErrorContains(t, err, want)
			assert.LessOrEqual(t, time.Since(began), Timeout)
		}
	})
}
