package congestion

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

// tookShortcut reports whether the connection lists s under the application's ID.
func tookShortcut(s network.Stream) bool { return s.(*outbound).Stream.Protocol() == app }

func TestShortcutFollowsTheHostOnEachConnection(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		for range 2 {
			for _, want := range []bool{false, true, true} {
				s := p.open(t)
				require.Equal(t, want, tookShortcut(s))
				require.NoError(t, request(s))
			}
			require.NoError(t, p.clientHost.Network().ClosePeer(p.to))
			testnet.Connect(t, p.serverHost, p.clientHost)
		}
	}, WithCapacity(100))
}

func TestShortcutResumesAfterDeadline(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		require.NoError(t, p.ask(t.Context()))
		s := p.open(t)
		require.NoError(t, s.SetReadDeadline(time.Now().Add(rtt/4)))
		_, err := s.Read(make([]byte, 1))
		require.True(t, isTimeout(err), err)

		require.NoError(t, s.SetReadDeadline(time.Time{}))
		write(t, s, []byte("late"))
		require.NoError(t, s.CloseWrite())
		got, err := io.ReadAll(s)
		require.NoError(t, err)
		require.Equal(t, "late", string(got))
	}, WithCapacity(100))
}

func TestShortcutFallsBackWhenTheTwinHasGone(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		p.handle(t, ProtocolConfig{}, echo)
		require.NoError(t, p.ask(t.Context()))
		p.serverHost.Mux().RemoveHandler(twinOf(app)) // which tells no peer
		require.NoError(t, p.ask(t.Context()))
		require.IsNotType(t, &outbound{}, p.open(t))
	}, WithCapacity(100))
}

type countingHost struct {
	host.Host
	streams int
}

func (h *countingHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	h.streams++
	return h.Host.NewStream(ctx, p, ids...)
}

func TestWrappedHostSeesEveryStream(t *testing.T) {
	simulated(t, func(t *testing.T, p *pair) {
		wrapped := &countingHost{Host: p.clientHost}
		p.cli = newClient(t, wrapped)
		p.handle(t, ProtocolConfig{}, echo)
		for range 3 {
			require.NoError(t, p.ask(t.Context()))
		}
		require.Equal(t, 3, wrapped.streams)
	}, WithCapacity(100))
}
