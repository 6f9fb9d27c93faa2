package congestion

import (
	"bufio"
	"context"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

// versus runs two batches of work in turns, so that the machine's noise falls
// on both, and returns the median of our time over theirs.
func versus(b *testing.B, ours, theirs func()) float64 {
	timed := func(batch func()) float64 {
		began := time.Now()
		batch()
		return time.Since(began).Seconds()
	}
	var ratios []float64
	for b.Loop() {
		first, second := timed(ours), timed(theirs)
		second, first = second+timed(theirs), first+timed(ours)
		ratios = append(ratios, first/second)
	}
	b.ReportMetric(0, "ns/op")
	return stats.Quantile(ratios, 0.5)
}

// BenchmarkDecision times the server's whole decision: clock, lock, order, rate
// and law. A job adds its seat, and the call that ends it. An overloaded server
// takes each message into the room, and refuses it at once.
func BenchmarkDecision(b *testing.B) {
	const batch = 20_000
	h := testnet.Loopback(b, localhost.TCP)
	for _, load := range []struct {
		name     string
		capacity float64
		job      bool
	}{{"admitted", 1e9, false}, {"admitted with its job", 1e9, true}, {"overloaded", 1000, false}} {
		for _, callers := range []struct {
			name string
			n    int
		}{{"one", 1}, {"many", 16}} {
			b.Run(load.name+"/"+callers.name, func(b *testing.B) {
				srv := newServer(b, h, WithCapacity(load.capacity), WithMaxWait(0))
				limiter := rate.NewLimiter(rate.Limit(load.capacity), 100)
				senders := make([]control.Origin, 1024)
				for i := range senders {
					senders[i] = ticketOf(numbered(i)).Origin
				}
				b.ReportMetric(versus(b,
					together(callers.n, func() {
						m := ticketOf("")
						m.Ping, m.Jobless, m.OwnStream = control.Ping{Rate: 10, Backlogged: true}, !load.job, load.job
						for i := range batch {
							m.Origin = senders[i%1024]
							_ = srv.room.Admit(m, anyone)
							srv.room.Finish(&m.Job)
						}
					}),
					together(callers.n, func() {
						for range batch {
							limiter.Allow()
						}
					})), "×Allow")
			})
		}
	}
}

// together returns a function that runs f on n goroutines.
func together(n int, f func()) func() {
	return func() {
		var wg sync.WaitGroup
		for range n {
			wg.Go(f)
		}
		wg.Wait()
	}
}

// managedHost returns a host with a resource manager, as libp2p's default has.
func managedHost(tb testing.TB, listen string, opts ...libp2p.Option) host.Host {
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(rcmgr.InfiniteLimits))
	require.NoError(tb, err)
	return testnet.Loopback(tb, listen, append(opts, libp2p.ResourceManager(manager))...)
}

// BenchmarkStream gives the rate of an uncongested protocol, as a part of its
// rate on bare libp2p between the same two hosts.
func BenchmarkStream(b *testing.B) {
	const bare protocol.ID = "/bare/1.0.0"
	type opener func() network.Stream
	small, block := delimit(make([]byte, 15)), make([]byte, 64<<10)
	buffer := make([]byte, len(small))
	check := func(_ int, err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	roundTrip := func(s network.Stream) {
		check(s.Write(small))
		check(io.ReadFull(s, buffer))
	}
	echoSmall := func(s network.Stream) {
		defer s.Close()
		r, message := bufio.NewReaderSize(s, 64), slices.Clone(small)
		for _, err := io.ReadFull(r, message); err == nil; _, err = io.ReadFull(r, message) {
			_, _ = s.Write(message)
		}
	}
	for _, w := range []struct {
		name    string
		framing Framing
		handler network.StreamHandler
		batch   func(opener)
	}{
		{"stream per echo", PerStream, echoSmall, func(open opener) {
			for range 200 {
				s := open()
				roundTrip(s)
				s.Close()
			}
		}},
		{"reused stream", Delimited, echoSmall, func(open opener) {
			s := open()
			defer s.Close()
			for range 1000 {
				roundTrip(s)
			}
		}},
		{"bulk", PerStream, discard, func(open opener) {
			s := open()
			defer s.Close()
			for range 512 {
				check(s.Write(block))
			}
			check(0, s.CloseWrite())
			_, err := io.ReadAll(s)
			check(0, err)
		}},
	} {
		for _, setup := range []struct {
			name, listen string
			host         func(testing.TB, string, ...libp2p.Option) host.Host
		}{
			{"tcp", localhost.TCP, managedHost},
			{"quic", localhost.QUIC, managedHost},
			{"tcp unmanaged", localhost.TCP, testnet.Loopback},
			{"quic unmanaged", localhost.QUIC, testnet.Loopback},
		} {
			b.Run(w.name+"/"+setup.name, func(b *testing.B) {
				p := newPair(b, setup.host(b, setup.listen), setup.host(b, setup.listen), WithCapacity(1e7))
				p.serverHost.SetStreamHandler(bare, w.handler)
				p.handle(b, ProtocolConfig{Framing: w.framing}, w.handler)
				must := func(s network.Stream, err error) network.Stream {
					require.NoError(b, err)
					return s
				}
				ctx := context.Background()
				b.ReportMetric(100/versus(b,
					func() { w.batch(func() network.Stream { return must(p.cli.NewStream(ctx, p.to, app)) }) },
					func() { w.batch(func() network.Stream { return must(p.clientHost.NewStream(ctx, p.to, bare)) }) },
				), "%bare")
			})
		}
	}
}
