package hostcompat

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/multiformats/go-multistream"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

// Each test here states something that this package relies on in go-libp2p.

const app protocol.ID = "/app/1.0.0"

// accept sets a handler on server, connects client, and returns the streams that come.
func accept(t *testing.T, server, client host.Host) <-chan network.Stream {
	accepted, handlers := make(chan network.Stream, 64), NewHandlers(server)
	handlers.Set(app, func(id protocol.ID) bool { return id == app }, func(s network.Stream) { accepted <- s })
	testnet.Connect(t, server, client)
	return accepted
}

func TestHostSendsNothingUntilAStreamIsUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := testnet.New(t, 1)
		server, client := n.Host(time.Millisecond), n.Host(time.Millisecond)
		accepted := accept(t, server, client)
		opened, err := NewOpener(client).Open(t.Context(), server.ID(), []protocol.ID{app})
		require.NoError(t, err)
		require.True(t, opened.Prefixed && opened.Marked && !opened.Unlisted)
		require.NotEmpty(t, opened.Handshake.Proposal(), "the host's lazy stream was not recognized")
		time.Sleep(time.Second)
		require.Empty(t, accepted)

		_, err = opened.Stream.Write(opened.Handshake.Proposal())
		require.NoError(t, err)
		require.NoError(t, opened.Handshake.Await(opened.Stream))
		s := <-accepted
		require.Equal(t, Prefixed(app), s.Protocol())
		for _, conn := range []network.Conn{s.Conn(), opened.Stream.Conn()} {
			require.Len(t, conn.GetStreams(), 1)
			require.Equal(t, app, conn.GetStreams()[0].Protocol())
		}
		s.Reset()
	})
}

func TestNetworksHandlerIsWrappedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := testnet.New(t, 1)
		server, client := n.Host(0), n.Host(time.Millisecond)
		fileUnderAppIDs(server.Network())
		accepted := accept(t, server, client)
		s, err := client.NewStream(t.Context(), server.ID(), app)
		require.NoError(t, err)
		require.NoError(t, s.Close())
		filed := (<-accepted).(*filedStream)
		require.Contains(t, filed.Conn().GetStreams(), filed.Stream)
	})
}

func TestPeerstoreKeepsMoreProtocolsThanAreListed(t *testing.T) {
	require.EqualValues(t, identify.ID, identifyID)
	ids := make([]protocol.ID, maxListed*4/3)
	for i := range ids {
		ids[i] = protocol.ID(fmt.Sprint("/", i))
	}
	book, err := pstoremem.NewProtoBook()
	require.NoError(t, err)
	require.NoError(t, book.SetProtocols("peer", ids...))
	require.Error(t, book.SetProtocols("peer", append(ids, app)...), "digests may no longer be needed")
}

func TestProbesMoveNoByteAndSeeAReset(t *testing.T) {
	for name, listen := range testnet.Transports {
		t.Run(name, func(t *testing.T) {
			server, client := testnet.Loopback(t, listen), testnet.Loopback(t, listen)
			accepted := accept(t, server, client)
			opener, err := client.NewStream(t.Context(), server.ID(), app)
			require.NoError(t, err)
			_, err = opener.Write([]byte("a"))
			require.NoError(t, err)
			s := <-accepted
			require.Equal(t, name == "tcp", IsYamux(s))
			for range 100 {
				require.NoError(t, ProbeRead(s))
				_, err := ProbeWrite(s)
				require.NoError(t, err)
			}
			require.NoError(t, s.SetDeadline(time.Time{}))
			_, err = io.CopyN(s, s, 1)
			require.NoError(t, err)
			echo := make([]byte, 2)
			n, err := opener.Read(echo)
			require.NoError(t, err)
			require.Equal(t, "a", string(echo[:n]))

			require.NoError(t, s.SetReadDeadline(longAgo))
			_, err = s.Read(echo)
			require.True(t, IsTimeout(err))

			opener.Reset()
			require.Eventually(t, func() bool {
				_, err := ProbeWrite(s)
				return ProbeRead(s) != nil && err != nil
			}, time.Minute, time.Millisecond)
			if !IsYamux(s) {
				require.NoError(t, Close(s), "QUIC's words for a stream that the peer has stopped")
			}
		})
	}
}

func TestEndOfAnIdleConnectionIsNoTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := testnet.New(t, 1)
		server, client := n.Host(0), n.Host(time.Millisecond)
		accept(t, server, client)
		s, err := client.NewStream(t.Context(), server.ID(), app)
		require.NoError(t, err)
		n.Cut(server)
		_, err = s.Read(make([]byte, 1))
		require.Error(t, err)
		require.False(t, IsTimeout(err), err)
	})
}

func TestResourceManagerTellsItsLimits(t *testing.T) {
	const limit = 2 * sparePart
	for name, limits := range map[string]rcmgr.PartialLimitConfig{
		"protocol": {Protocol: map[protocol.ID]rcmgr.ResourceLimits{app: {StreamsInbound: limit}}},
		"system":   {System: rcmgr.ResourceLimits{Streams: limit}},
	} {
		synctest.Test(t, func(t *testing.T) {
			manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)), rcmgr.WithMetricsDisabled())
			require.NoError(t, err)
			n := testnet.New(t, 1)
			server, client := n.Host(0, libp2p.ResourceManager(manager)), n.Host(time.Millisecond)
			accepted := accept(t, server, client)
			time.Sleep(time.Second)
			for streams := 1; streams <= limit; streams++ {
				s, err := client.NewStream(t.Context(), server.ID(), app)
				require.NoError(t, err)
				require.NoError(t, s.CloseWrite())
				require.Equal(t, streams > limit-2, Crowded(manager, <-accepted), "%s: %d streams", name, streams)
			}
		})
	}
}

// FuzzHandshake checks it against the library's.
func FuzzHandshake(f *testing.F) {
	f.Add(append(bytes.Clone(newHandshakeFor(app).Proposal()), "data"...))
	f.Add(notAvailable)
	f.Add([]byte("\x13/multistream/2.0.0\n"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		h, r := newHandshakeFor(app), bytes.NewReader(answer)
		err := h.Await(iotest.OneByteReader(r))
		theirs := multistream.SelectProtoOrFail(Prefixed(app), struct {
			io.ReadCloser
			io.Writer
		}{io.NopCloser(bytes.NewReader(answer)), io.Discard})
		require.Equal(t, theirs == nil, err == nil, "%v, and theirs %v", err, theirs)
		if err == nil {
			require.Equal(t, len(answer)-len(h.Proposal()), r.Len())
		}
	})
}

func newHandshakeFor(id protocol.ID) *Handshake { return new(newHandshake(id)) }

func FuzzDigest(f *testing.F) {
	f.Add(checksum("/other"), "/app")
	f.Fuzz(func(t *testing.T, sums, id string) {
		whole := sums[:len(sums)/checksumSize*checksumSize]
		require.True(t, digestHas(protocol.ID(digestPrefix+whole+checksum(protocol.ID(id))+sums), protocol.ID(id)))
		require.False(t, digestHas(protocol.ID("/x"+sums), protocol.ID(id)))
	})
}
