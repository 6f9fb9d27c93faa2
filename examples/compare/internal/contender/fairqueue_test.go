package contender

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"
)

// line drives a fair queue with one worker, for peers that are named by a letter.
type line struct {
	*fairQueue
	t     *testing.T
	turns map[<-chan struct{}]rune
}

func newLine(t *testing.T, credit int) *line {
	return &line{newFairQueue(Facts{Workers: 1, Clients: 4, Concurrency: 4}, credit), t, map[<-chan struct{}]rune{}}
}

func (l *line) arrive(peers string) {
	for _, p := range peers {
		turn, ok := l.join(peer.ID(p))
		require.True(l.t, ok, "room for %c", p)
		l.turns[turn] = p
	}
}

// serve finishes n requests, and returns whose they were.
func (l *line) serve(n int) (order string) {
	for i := range n {
		for turn, p := range l.turns {
			select {
			case <-turn:
				order += string(p)
				delete(l.turns, turn)
			default:
			}
		}
		require.Len(l.t, order, i+1, "one request at a time has the worker")
		l.leave()
	}
	return order
}

func TestFairQueueServesPeersInTurn(t *testing.T) {
	l := newLine(t, 0)
	l.arrive("aaaabbc")
	require.Equal(t, "abcabaa", l.serve(7))
}

func TestCreditLetsALightPeerSkipTheRound(t *testing.T) {
	for credit, want := range map[int]string{0: "abcz", burst: "azbc"} {
		l := newLine(t, credit)
		l.arrive("abcabcabc")
		l.serve(3)
		l.arrive("z")
		require.Equal(t, want, l.serve(4))
	}
}

func TestFairQueueIsBounded(t *testing.T) {
	l := newLine(t, 0)
	l.arrive("aaaaa") // one has the worker
	_, ok := l.join("a")
	require.False(t, ok, "past the peer's limit")

	l.arrive("bbbbccccdddd")
	_, ok = l.join("e")
	require.False(t, ok, "past the room")
}

func TestFairQueueForgetsPeersThatLeft(t *testing.T) {
	l := newLine(t, burst)
	for _, p := range "abcdefg" {
		l.arrive(string(p))
		l.serve(1)
	}
	require.Empty(t, l.flows)
}
