package congestion

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/semaphore"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/joblength"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// workerPool is a handler's hidden limit: jobs queue for a number of workers.
type workerPool struct {
	service joblength.Distribution
	tokens  *semaphore.Weighted

	leastGoodput, longestTail float64

	mu        sync.Mutex
	rng       *rand.Rand
	workers   int
	mean      time.Duration
	busy      time.Duration
	latencies []time.Duration
}

const mostWorkers = 1 << 20

func newWorkerPool(workers int, mean time.Duration, s joblength.Distribution) *workerPool {
	p := &workerPool{
		service: s, tokens: semaphore.NewWeighted(mostWorkers), rng: rand.New(rand.NewPCG(3, 3)),
		workers: mostWorkers, leastGoodput: 0.9, longestTail: 2,
	}
	p.change(workers, mean)
	return p
}

func (p *workerPool) change(workers int, mean time.Duration) {
	p.mu.Lock()
	more := workers - p.workers
	p.workers, p.mean = workers, mean
	p.mu.Unlock()
	if more > 0 {
		p.tokens.Release(int64(more))
	}
	for ; more < 0; more += max(1, -more-1000) {
		_ = p.tokens.Acquire(context.Background(), int64(max(1, -more-1000)))
	}
}

func (p *workerPool) work(network.Stream) {
	began := time.Now()
	_ = p.tokens.Acquire(context.Background(), 1)
	p.mu.Lock()
	d := time.Duration(p.service.Draw(p.rng) * float64(p.mean))
	p.mu.Unlock()
	time.Sleep(d)
	p.tokens.Release(1)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy += d
	p.latencies = append(p.latencies, time.Since(began))
}

// check measures the pool under whatever load it has.
func (p *workerPool) check(t *testing.T, srv *Server, phase string) {
	t.Helper()
	const d = 10 * time.Second
	p.mu.Lock()
	p.busy, p.latencies = 0, nil
	p.mu.Unlock()
	before := srv.Stats()
	time.Sleep(d)
	after := srv.Stats()

	p.mu.Lock()
	defer p.mu.Unlock()
	goodput := float64(p.busy) / float64(p.workers) / float64(d)
	tail := float64(stats.Quantile(p.latencies, 0.99)) / (p.service.P99 * float64(p.mean))
	away := float64(after.Refused + after.Policed - before.Refused - before.Policed)
	t.Logf("%-8s goodput %5.1f%%  p99 %.2f×  turned away %4.1f%%  capacity %.2f×",
		phase, 100*goodput, tail, 100*away/(away+float64(after.Admitted-before.Admitted)),
		after.Capacity*p.mean.Seconds()/float64(p.workers))
	if goodput < p.leastGoodput || tail > p.longestTail+0.001 {
		t.Errorf("%s: want a goodput of %v or more, and a p99 within %v× of the unloaded one", phase, p.leastGoodput, p.longestTail)
	}
}

// follow halves and doubles the limit, both ways, and gives each change 10 s.
func (p *workerPool) follow(t *testing.T, srv *Server) {
	t.Helper()
	workers, mean := p.workers, p.mean
	for _, phase := range []struct {
		name    string
		workers int
		mean    time.Duration
	}{
		{"start", workers, mean},
		{"fewer", workers / 2, mean},
		{"more", workers, mean},
		{"slower", workers, 2 * mean},
		{"faster", workers, mean},
	} {
		p.change(phase.workers, phase.mean)
		time.Sleep(10 * time.Second)
		p.check(t, srv, phase.name)
	}
}

func TestServerFindsHiddenLimit(t *testing.T) {
	scale.Heavy(t)
	for _, framing := range scale.Pick([]Framing{PerStream}, []Framing{PerStream, Delimited}) {
		t.Run(framing.String(), func(t *testing.T) {
			withCrowd(t, func(t *testing.T, c *crowd) {
				pool := newWorkerPool(4, 40*time.Millisecond, joblength.Fixed)
				c.handle(ProtocolConfig{Framing: framing}, pool.work)
				c.add(8, habit{workers: 16})
				pool.follow(t, c.srv)
			})
		})
	}
}

// Package control has the same test for pools and crowds of other sizes, and for many seeds.
func TestServerFindsHiddenLimitsOfEveryShape(t *testing.T) {
	scale.Heavy(t)
	for _, lengths := range []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.LogNormal} {
		t.Run(lengths.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				h := testnet.New(t, 1).Host(0)
				srv, pool := newServer(t, h), newWorkerPool(16, 20*time.Millisecond, lengths)
				defer loadDirectly(t, h, srv, 50, 32, func() { pool.work(nil) })()
				pool.follow(t, srv)
			})
		})
	}
}

// loadDirectly runs clients whose messages skip the transport, which takes most
// of a test's time. The function that it returns stops them.
func loadDirectly(t *testing.T, h host.Host, srv *Server, clients, goroutines int, work func()) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	for i := range clients {
		cli, from := newClient(t, h), peer.ID(strconv.Itoa(i))
		to, way := pace.Destination{Peer: h.ID()}, time.Duration(5+i*37%96)*time.Millisecond
		caller := wait.Context{Context: ctx}
		for range goroutines {
			wg.Go(func() {
				for ctx.Err() == nil {
					turn, err := cli.table.Take(&pace.Request{Destination: to, Caller: caller, OwnStream: true})
					if err != nil {
						return
					}
					time.Sleep(way)
					m := ticketOf(from)
					m.Ping, m.Paced, m.Refusable = turn.Ping, true, true
					if srv.room.Admit(m, present{caller}) != nil {
						return
					}
					answer := control.Answer{Feedback: m.Feedback, Last: turn.Turn, Count: 1}
					time.AfterFunc(way, func() { _ = cli.table.Hear(to, 2, &answer, &turn) })
					if m.Verdict == control.Admitted {
						work()
						srv.room.Finish(&m.Job)
					}
					time.Sleep(way)
				}
			})
		}
	}
	return func() { cancel(); wg.Wait() }
}

func TestServerThatIsNotOverloadedSlowsNoOne(t *testing.T) {
	scale.Heavy(t)
	for _, s := range []joblength.Distribution{joblength.Fixed, joblength.Exponential, joblength.LogNormal} {
		for _, workers := range []int{16, mostWorkers} {
			t.Run(fmt.Sprint(s.Name, " ", workers), func(t *testing.T) {
				withCrowd(t, func(t *testing.T, c *crowd) {
					c.handle(ProtocolConfig{}, newWorkerPool(workers, 50*time.Millisecond, s).work)
					members := c.connect(10, habit{rate: 8})
					start(members[:2])
					time.AfterFunc(5*time.Second, func() { start(members[2:]) })
					f := c.measure(15 * time.Second)
					require.Zero(t, f.turnedAway)
					require.Zero(t, f.mostWaiting)
					require.Equal(t, control.MaxCapacity, c.srv.Stats().Capacity)
				})
			})
		}
	}
}

func TestStalledPeersAreNotTakenForLoad(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		pool := newWorkerPool(4, 50*time.Millisecond, joblength.Fixed)
		c.handle(ProtocolConfig{}, pool.work)
		c.add(10, habit{workers: 8})
		c.add(1, habit{rate: 5, send: func(ctx context.Context, m *member) error {
			return m.onStream(ctx, func(network.Stream) error {
				pause(ctx, 7*time.Second)
				return nil
			})
		}})
		time.Sleep(10 * time.Second)
		pool.check(t, c.srv, "stalled")
	})
}

func TestFoundLimitSurvivesHungHandlersAndLifts(t *testing.T) {
	scale.Heavy(t)
	withCrowd(t, func(t *testing.T, c *crowd) {
		pool := newWorkerPool(4, 50*time.Millisecond, joblength.Fixed)
		hangs := make(chan struct{}, 20)
		c.handle(ProtocolConfig{}, func(s network.Stream) {
			select {
			case <-hangs:
				<-t.Context().Done()
			default:
				pool.work(s)
			}
		})
		heavy := c.add(10, habit{workers: 8})
		c.add(1, habit{rate: 5})
		time.Sleep(5 * time.Second)
		for range cap(hangs) {
			hangs <- struct{}{}
		}
		time.Sleep(20 * time.Second)
		pool.check(t, c.srv, "hung")

		stop(heavy)
		time.Sleep(10 * time.Second)
		require.Equal(t, control.MaxCapacity, c.srv.Stats().Capacity)
	})
}
