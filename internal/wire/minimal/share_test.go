package minimal

import (
	"context"
	"go/parser"
	"go/token"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

const (
	echo    = "/echo/1.0.0"
	message = "hello"
	ms      = time.Millisecond

	// Rates and the room are measured once the queue of the start has drained.
	settle  = 5 * time.Second
	measure = 15 * time.Second

	// callers is how many calls each sender has under way. It is well above a
	// round trip of any share here, so only pacing keeps them out of the room.
	callers = 32
	// shortQueue is the mean number of waiting messages that the law leaves alone,
	// since a server with no queue at all falls idle (docs/share.md).
	shortQueue = 4.0
)

// scenario is a server and its senders, each of which always has more to send.
type scenario struct {
	capacity         float64
	cost             float64         // of a message, or 0 for the default
	minimal, clients []time.Duration // the round trip of each sender
	unpaced          bool
}

type result struct {
	shares  []float64 // each sender's rate over an equal share, minimal senders first
	refused []float64 // the fraction of each one's messages, from its first on
	waiting float64   // the mean number of messages in the room
}

// tally counts a server's decisions by sender.
type tally struct {
	mu           sync.Mutex
	all, refused map[peer.ID]float64
}

func (*tally) Attach(func() congestion.ServerStats) func() { return nil }

func (t *tally) Decided(d congestion.Decision) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all[d.Peer]++
	if d.Outcome != congestion.Admitted {
		t.refused[d.Peer]++
	}
}

func (sc scenario) run(t *testing.T) (r result) {
	synctest.Test(t, func(t *testing.T) {
		net := testnet.New(t, 1)
		h := net.Host(0)
		decisions := &tally{all: map[peer.ID]float64{}, refused: map[peer.ID]float64{}}
		server, err := congestion.NewServer(h, congestion.WithCapacity(sc.capacity), congestion.WithTracer(decisions))
		require.NoError(t, err)
		defer server.Close()
		cost := max(sc.cost, 1)
		require.NoError(t, server.Configure(echo, congestion.ProtocolConfig{Cost: func([]byte) float64 { return cost }}))
		server.SetStreamHandler(echo, func(s network.Stream) {
			defer s.Close()
			_, _ = io.Copy(s, s) // the sender checks the reply
		})
		var senders []peer.ID
		join := func(rtt time.Duration) host.Host {
			from := net.Host(rtt)
			testnet.Connect(t, h, from)
			senders = append(senders, from.ID())
			return from
		}
		var calls []func(context.Context) ([]byte, error)
		for _, rtt := range sc.minimal {
			s := newSender(join(rtt), h.ID(), echo)
			s.unpaced = sc.unpaced
			calls = append(calls, func(ctx context.Context) ([]byte, error) { return s.call(ctx, []byte(message)) })
		}
		for _, rtt := range sc.clients {
			c, err := congestion.NewClient(join(rtt))
			require.NoError(t, err)
			defer c.Close()
			calls = append(calls, func(ctx context.Context) ([]byte, error) { return clientCall(ctx, c, h.ID()) })
		}

		ctx, cancel := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		defer wg.Wait()
		defer cancel()
		replies := make([]atomic.Int64, len(calls))
		for i, call := range calls {
			for range callers {
				wg.Go(func() {
					for {
						reply, err := call(ctx)
						if ctx.Err() != nil {
							return
						}
						if err != nil || string(reply) != message {
							t.Errorf("sender %d got %q and error %v", i, reply, err)
							return
						}
						replies[i].Add(1)
					}
				})
			}
		}

		time.Sleep(settle)
		for i := range replies {
			replies[i].Store(0)
		}
		// A prime number of samples does not fall into step with the turns.
		const samples = 997
		for range samples {
			time.Sleep(measure / samples)
			r.waiting += float64(server.Stats().Waiting) / samples
		}
		equal := sc.capacity / cost / float64(len(calls)) * measure.Seconds()
		require.Zero(t, server.Stats().Malformed)
		decisions.mu.Lock()
		defer decisions.mu.Unlock()
		for i, id := range senders {
			r.shares = append(r.shares, float64(replies[i].Load())/equal)
			r.refused = append(r.refused, decisions.refused[id]/decisions.all[id])
		}
	})
	t.Logf("shares %.3f, refused %.3f, waiting %.2f", r.shares, r.refused, r.waiting)
	return r
}

func clientCall(ctx context.Context, c *congestion.Client, server peer.ID) (reply []byte, err error) {
	err = c.Do(ctx, server, echo, func(s network.Stream) error {
		if _, err := io.WriteString(s, message); err != nil {
			return err
		}
		if err := s.CloseWrite(); err != nil {
			return err
		}
		reply, err = io.ReadAll(s)
		return err
	})
	return reply, err
}

func TestMinimalSenderGetsItsShare(t *testing.T) {
	spread := []time.Duration{10 * ms, 100 * ms, 300 * ms}
	for name, sc := range map[string]scenario{
		"alone and near": {capacity: 50, minimal: []time.Duration{10 * ms}},
		"alone and far":  {capacity: 50, minimal: []time.Duration{300 * ms}},
		"priced":         {capacity: 50, cost: 5, minimal: []time.Duration{100 * ms}},
		"together":       {capacity: 75, minimal: spread},
		"beside clients": {capacity: 120, minimal: spread, clients: spread},
	} {
		t.Run(name, func(t *testing.T) {
			r := sc.run(t)
			for i := range r.shares {
				require.GreaterOrEqual(t, r.shares[i], 0.95, "share of sender %d", i)
				require.Less(t, r.refused[i], 0.01, "refusals of sender %d", i)
			}
			require.Less(t, r.waiting, shortQueue)
		})
	}
}

// The room gives even a sender that ignores feedback its share, so only the
// number waiting there shows that a sender is paced.
func TestUnpacedSenderFillsTheRoom(t *testing.T) {
	r := scenario{capacity: 50, minimal: []time.Duration{100 * ms}, unpaced: true}.run(t)
	require.GreaterOrEqual(t, r.shares[0], 0.95)
	require.Greater(t, r.waiting, 5*shortQueue)
}

func TestSenderImportsNothingOfSluice(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "sender_test.go", nil, parser.ImportsOnly)
	require.NoError(t, err)
	require.NotEmpty(t, file.Imports)
	for _, spec := range file.Imports {
		path, err := strconv.Unquote(spec.Path.Value)
		require.NoError(t, err)
		root, _, _ := strings.Cut(path, "/")
		standard := !strings.Contains(root, ".")
		require.True(t, standard || strings.HasPrefix(path, "github.com/libp2p/go-libp2p/"), "the sender imports %s", path)
	}
}
