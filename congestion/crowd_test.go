package congestion

import (
	"bufio"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/stats"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// crowd is a server and its senders on real hosts in virtual time. It is the
// server's Tracer.
type crowd struct {
	t       *testing.T
	net     *testnet.Net
	rng     *rand.Rand
	host    host.Host
	srv     *Server
	config  ProtocolConfig
	work    func(network.Stream)
	members []*member

	mu          sync.Mutex
	since       time.Time
	outcomes    [3]int
	admitted    map[peer.ID]float64 // messages
	mostWaiting int
}

// habit is how a member sends.
type habit struct {
	rtt     time.Duration // zero draws one of 10 to 200 ms
	workers int           // goroutines that each send one message after another
	rate    float64       // or else, messages a second at random times
	// send replaces the Client's Do, for members that are not honest clients.
	send func(ctx context.Context, m *member) error
}

type member struct {
	habit
	crowd *crowd
	host  host.Host
	cli   *Client
	rng   *rand.Rand
	stop  func()

	// Guarded by the crowd's mu.
	delays            []time.Duration // beyond the round trip
	delivered, failed int
}

// withCrowd runs a test of a crowd whose handler echoes each message.
func withCrowd(t *testing.T, test func(*testing.T, *crowd), opts ...ServerOption) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := &crowd{t: t, net: testnet.New(t, 2), rng: rand.New(rand.NewPCG(2, 2)), admitted: map[peer.ID]float64{}}
		c.host = c.net.Host(0)
		c.srv = newServer(t, c.host, append(opts, WithTracer(c))...)
		c.handle(ProtocolConfig{}, func(network.Stream) {})
		defer func() {
			stop(c.members)
			time.Sleep(10 * time.Second) // time stops with the test, so let the handlers end
		}()
		test(t, c)
	})
}

// handle sets the protocol, and the work that the handler does for each message.
func (c *crowd) handle(config ProtocolConfig, work func(network.Stream)) {
	c.config, c.work = config, work
	require.NoError(c.t, c.srv.Configure(app, config))
	c.srv.SetStreamHandler(app, eachMessage(func(s network.Stream, payload []byte) {
		work(s)
		_, _ = s.Write(delimit(payload))
	}))
}

// restart replaces the server with one that knows nothing.
func (c *crowd) restart(opts ...ServerOption) {
	require.NoError(c.t, c.srv.Close())
	srv := newServer(c.t, c.host, append(opts, WithTracer(c))...)
	c.mu.Lock()
	c.srv = srv
	c.mu.Unlock()
	c.handle(c.config, c.work)
}

func (c *crowd) Attach(func() ServerStats) func() { return nil }

func (c *crowd) Decided(d Decision) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outcomes[d.Outcome]++
	c.mostWaiting = max(c.mostWaiting, c.srv.Stats().Waiting)
	if d.Outcome == Admitted {
		c.admitted[d.Peer]++
	}
}

// connect adds n members that do not send yet.
func (c *crowd) connect(n int, h habit) []*member {
	hosts := make([]host.Host, n)
	for i := range hosts {
		own := h
		if own.rtt == 0 {
			own.rtt = time.Duration(10+c.rng.IntN(191)) * time.Millisecond
		}
		hosts[i] = c.enrol(c.net.Host(own.rtt), own).host
	}
	testnet.Connect(c.t, c.host, hosts...)
	return c.members[len(c.members)-n : len(c.members) : len(c.members)]
}

func (c *crowd) enrol(h host.Host, own habit) *member {
	m := &member{
		habit: own, crowd: c, host: h, cli: c.newClient(h),
		rng: rand.New(rand.NewPCG(c.rng.Uint64(), 0)), stop: func() {},
	}
	c.members = append(c.members, m)
	return m
}

func (c *crowd) newClient(h host.Host) *Client {
	cli := newClient(c.t, h)
	require.NoError(c.t, cli.Configure(app, c.config))
	return cli
}

// add adds n members, which start together.
func (c *crowd) add(n int, h habit) []*member { return start(c.connect(n, h)) }

func start(members []*member) []*member {
	for _, m := range members {
		ctx, cancel := context.WithCancel(context.Background())
		var wg sync.WaitGroup
		m.stop = func() { cancel(); wg.Wait() }
		for range m.workers {
			wg.Go(func() { m.work(ctx) })
		}
		if m.rate > 0 {
			wg.Go(func() {
				for pause(ctx, time.Duration(m.rng.ExpFloat64()/m.rate*1e9)) {
					wg.Go(func() { m.timed(ctx, m.sendOne) })
				}
			})
		}
	}
	return members
}

func stop(members []*member) {
	var wg sync.WaitGroup
	for _, m := range members {
		wg.Go(m.stop)
	}
	wg.Wait()
}

func pause(ctx context.Context, d time.Duration) bool {
	return wait.Context{Context: ctx}.Sleep(d, nil, nil) == nil
}

// work sends one message after another, on one stream if the protocol allows.
func (m *member) work(ctx context.Context) {
	for ctx.Err() == nil {
		if m.crowd.config.Framing == PerStream || m.send != nil {
			m.timed(ctx, m.sendOne)
			continue
		}
		_ = m.onStream(ctx, func(s network.Stream) error {
			r := bufio.NewReader(s)
			for m.timed(ctx, func(context.Context) error { return exchange(s, r) }) {
			}
			return errors.New("stream failed")
		})
		pause(ctx, 100*time.Millisecond)
	}
}

func (m *member) sendOne(ctx context.Context) error {
	if m.send != nil {
		return m.send(ctx, m)
	}
	return m.onStream(ctx, exchangeOnce)
}

// onStream calls f on a stream of the member's Client, or if it has none, of its host.
func (m *member) onStream(ctx context.Context, f func(network.Stream) error) error {
	if m.cli != nil {
		return m.cli.Do(ctx, m.crowd.host.ID(), app, f)
	}
	return m.onBare(ctx, app, f)
}

func (m *member) onBare(ctx context.Context, id protocol.ID, f func(network.Stream) error) error {
	s, err := m.host.NewStream(ctx, m.crowd.host.ID(), id)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { s.Reset() })()
	if err := f(s); err != nil {
		s.Reset()
		return err
	}
	return hostcompat.Close(s)
}

// plain takes the members' Clients away.
func plain(members []*member) []*member {
	for _, m := range members {
		m.cli = nil
	}
	return members
}

func exchange(s network.Stream, r *bufio.Reader) error {
	if _, err := s.Write(delimit([]byte("ping"))); err != nil {
		return err
	}
	if err := Mark(s); err != nil {
		return err
	}
	_, err := readDelimited(r)
	return err
}

func exchangeOnce(s network.Stream) error { return exchange(s, bufio.NewReaderSize(s, 16)) }

// timed sends a message, records what became of it, and reports success.
func (m *member) timed(ctx context.Context, send func(context.Context) error) bool {
	began := time.Now()
	err := send(ctx)
	took := time.Since(began)
	if err != nil {
		pause(ctx, m.rtt-took) // so that a failure that takes no time cannot spin
	}
	m.crowd.mu.Lock()
	defer m.crowd.mu.Unlock()
	if err != nil {
		m.failed++
		return false
	}
	m.delivered++
	if !began.Before(m.crowd.since) {
		m.delays = append(m.delays, took-m.rtt)
	}
	return true
}

func (m *member) counts() (failed, delivered int) {
	m.crowd.mu.Lock()
	defer m.crowd.mu.Unlock()
	return m.failed, m.delivered
}

// figures is what a crowd did over a time.
type figures struct {
	rate        float64 // messages admitted a second
	turnedAway  float64 // as a part of all attempts
	policed     float64
	mostWaiting int
	rates       map[*member]float64
	delays      map[*member][]time.Duration
}

// measure lets the crowd run for d.
func (c *crowd) measure(d time.Duration) figures {
	c.mu.Lock()
	c.since, c.outcomes, c.mostWaiting = time.Now(), [3]int{}, 0
	clear(c.admitted)
	for _, m := range c.members {
		m.delays = nil
	}
	c.mu.Unlock()
	time.Sleep(d)

	c.mu.Lock()
	defer c.mu.Unlock()
	attempts := float64(max(c.outcomes[Admitted]+c.outcomes[Refused]+c.outcomes[Policed], 1))
	f := figures{
		turnedAway:  float64(c.outcomes[Refused]+c.outcomes[Policed]) / attempts,
		policed:     float64(c.outcomes[Policed]) / attempts,
		mostWaiting: c.mostWaiting,
		rates:       map[*member]float64{},
		delays:      map[*member][]time.Duration{},
	}
	for _, m := range c.members {
		f.rates[m], f.delays[m] = c.admitted[m.host.ID()]/d.Seconds(), m.delays
		f.rate += f.rates[m]
	}
	return f
}

func (f figures) ratesOf(members []*member) []float64 {
	rates := make([]float64, len(members))
	for i, m := range members {
		rates[i] = f.rates[m]
	}
	return rates
}

func (f figures) meanRate(members []*member) (mean float64) {
	for _, m := range members {
		mean += f.rates[m] / float64(len(members))
	}
	return mean
}

func (f figures) delayTail(members []*member) time.Duration {
	var all []time.Duration
	for _, m := range members {
		all = append(all, f.delays[m]...)
	}
	return stats.Quantile(all, 0.99)
}
