package overlay_test

import (
	"bufio"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// linkID is the protocol of the test ring's links, as a peer without Sluice speaks it.
const linkID = "/test/link/1"

// impersonate replaces a member with a peer that answers each message with the given frame.
func impersonate(r *ring, index int, answer func(frame.Message) []byte) {
	require.NoError(r.t, r.nodes[index].Close())
	r.hosts[index].SetStreamHandler(linkID, func(s network.Stream) {
		defer s.Reset()
		for reader, receipt := bufio.NewReader(s), (frame.Credit{}).Encode(); frame.Write(s, receipt) == nil; {
			data, err := frame.Read(reader)
			if err != nil {
				return
			}
			m, err := frame.ParseMessage(data)
			assert.NoError(r.t, err)
			receipt = answer(m)
		}
	})
}

func creditAll(m frame.Message) []byte { return frame.Credit{m.ID}.Encode() }

// dial opens a link from member 0 to member 1, and reports whether it was taken.
func dial(r *ring) (network.Stream, bool) { return dialAs(r, linkID) }

func dialAs(r *ring, id protocol.ID) (network.Stream, bool) {
	require.NoError(r.t, r.hosts[0].Connect(r.t.Context(), r.member(1)))
	s, err := r.hosts[0].NewStream(r.t.Context(), r.hosts[1].ID(), id)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { s.Reset() })
	require.NoError(r.t, s.SetDeadline(time.Now().Add(time.Minute)))
	_, err = s.Read(make([]byte, 1))
	return s, err == nil
}

func requireReset(t *testing.T, s network.Stream) {
	_, err := io.Copy(io.Discard, s)
	require.ErrorIs(t, err, network.ErrReset)
}

func TestBadReceiptFailsTheLinkAtOnce(t *testing.T) {
	for name, receipt := range map[string][]byte{
		"empty":           {},
		"unknown kind":    {0xff},
		"unknown message": frame.Credit{99}.Encode(),
		"unknown request": frame.Answer{ID: 99}.Encode(),
		"of version 2":    frame.Result{Answer: frame.Answer{ID: 1}}.Encode(),
		"oversized":       make([]byte, frame.MaxSize+1),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRing(t, 2, ringOptions{})
				impersonate(r, 1, func(frame.Message) []byte { return receipt })
				_, err := r.nodes[0].Request(within(t, time.Second), 1, nil)
				require.ErrorIs(t, err, overlay.ErrLost)
				synctest.Wait()
				assert.True(t, r.isLost(1))
			})
		})
	}
}

func TestBadMessageEndsOnlyItsOwnLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{})
		tracked := frame.Message{Tracked: true, Hops: 1, Count: 1, Origin: r.hosts[0].ID()}
		for _, bad := range [][]byte{{}, {1, 0, 0}, frame.Leaving{}.Encode(), tracked.Encode(), make([]byte, frame.MaxSize+1)} {
			s, ok := dial(r)
			require.True(t, ok)
			require.NoError(t, frame.Write(s, bad))
			requireReset(t, s)
		}
		require.NoError(t, r.request(1))
	})
}

func TestPeerThatIgnoresItsWindowFillsOnlyItsOwnLinks(t *testing.T) {
	const maxHeld, maxLinks = 511, 4
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{capacity: 100_000, adjust: slowAt(1, time.Hour)})
		flood := make([][]byte, maxHeld+10)
		for i := range flood {
			flood[i] = (&frame.Message{ID: uint32(i), Hops: 1, Count: 1, Key: 1, Origin: r.hosts[0].ID()}).Encode()
		}
		for range maxLinks {
			s, ok := dial(r)
			require.True(t, ok)
			require.NoError(t, frame.Write(s, flood...))
			requireReset(t, s)
		}
		_, ok := dial(r)
		assert.False(t, ok, "its broken links count while their messages are held")
		assert.EqualValues(t, maxLinks*maxHeld, r.nodes[1].Stats().Received)
	})
}

func TestPeerCannotHaveMoreThanTheLimitPending(t *testing.T) {
	const maxPending = 1024
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 2, ringOptions{capacity: 100_000, adjust: slowAt(1, time.Hour)})
		s, ok := dialAs(r, "/test/link/2")
		require.True(t, ok)
		for i := range uint32(maxPending + 1) {
			m := frame.Message{Tracked: true, ID: i, Hops: 1, Count: 1, Key: 1, Origin: r.hosts[0].ID()}
			require.NoError(t, frame.Write(s, m.Encode()))
			time.Sleep(100 * time.Microsecond)
		}
		requireReset(t, s)
		assert.EqualValues(t, maxPending, r.nodes[1].Stats().Received)
	})
}

func TestRequestsBeyondALinksLimitAreTurnedAway(t *testing.T) {
	scale.Heavy(t)
	synctest.Test(t, func(t *testing.T) {
		r := newRing(t, 3, ringOptions{capacity: 10_000})
		impersonate(r, 2, creditAll)
		var s network.Stream
		for i := range uint32(1024) {
			m := frame.Message{ID: i, Request: true, Hops: 1, Count: 1, Key: 2, Origin: r.hosts[0].ID()}
			if i%300 == 0 { // one link would not hold them all
				s, _ = dial(r)
			}
			require.NoError(t, frame.Write(s, m.Encode()))
			time.Sleep(time.Millisecond)
		}
		time.Sleep(time.Second)
		_, err := r.nodes[1].Request(t.Context(), 5, nil)
		require.ErrorIs(t, err, congestion.ErrOverloaded)
	})
}
