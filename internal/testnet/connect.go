package testnet

import (
	"errors"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"
)

// dialBatch stays under the 32 connections that a QUIC listener queues.
const dialBatch = 16

// Connect has each of the dialers connect to target.
func Connect(tb testing.TB, target host.Host, dialers ...host.Host) {
	tb.Helper()
	info := *host.InfoFromHost(target)
	errs := make([]error, len(dialers))
	slots := make(chan struct{}, dialBatch)
	var wg sync.WaitGroup
	for i, h := range dialers {
		slots <- struct{}{}
		wg.Go(func() {
			errs[i] = h.Connect(tb.Context(), info)
			<-slots
		})
	}
	wg.Wait()
	require.NoError(tb, errors.Join(errs...))
}
