package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

// maxInFlight limits the open requests of a client that sends at a rate.
const maxInFlight = 1024

// errOver ends the requests that are open at the end of a trial.
var errOver = errors.New("the trial is over")

// clientLog is what a client saw.
type clientLog struct {
	Peer peer.ID
	Kind kind
	// Delays has one entry for each request that a light client made during the
	// measurement: its time, retries included, less the round trip. A request
	// that is still open at the end counts with its age.
	Delays []time.Duration
}

// client plays one part.
type client struct {
	part
	plan Plan
	id   peer.ID
	send contender.Send

	mu     sync.Mutex
	delays []time.Duration
}

func newClient(p Plan, part part, h host.Host, server peer.ID) (*client, error) {
	c := &client{part: part, plan: p, id: h.ID()}
	if part.kind == flooder {
		c.send = func(ctx context.Context, exchange contender.Exchange) error {
			if err := contender.Attempt(ctx, h, server, exchange); !errors.Is(err, contender.ErrRefused) {
				return err
			}
			return nil
		}
		return c, nil
	}
	rival, err := contender.Named(p.Contender)
	if err == nil {
		c.send, err = rival.Dial(h, p.facts(), server)
	}
	return c, err
}

func floodersOf(clients []*client) (ids []peer.ID) {
	for _, c := range clients {
		if c.kind == flooder {
			ids = append(ids, c.id)
		}
	}
	return ids
}

// playAll returns at the end of the trial, or once a request fails in any other
// way than a refusal, which would make the figures meaningless.
func playAll(ctx context.Context, p Plan, clients []*client, start time.Time) ([]clientLog, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	// The server takes its last reading before the clients abandon their requests.
	// They get no deadline, since a contender would act on it.
	defer time.AfterFunc(time.Until(start.Add(p.end()+tick)), func() { fail(errOver) }).Stop()

	var wg sync.WaitGroup
	for _, c := range clients {
		wg.Go(func() { c.play(ctx, start, fail) })
	}
	wg.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errOver) {
		return nil, err
	}
	logs := make([]clientLog, len(clients))
	for i, c := range clients {
		logs[i] = clientLog{Peer: c.id, Kind: c.kind, Delays: c.delays}
	}
	return logs, nil
}

func (c *client) play(ctx context.Context, start time.Time, fail func(error)) {
	request := func() {
		began := time.Now()
		if err := c.send(ctx, echo); err != nil && ctx.Err() == nil {
			fail(fmt.Errorf("a request failed: %w", err))
		}
		if at := began.Sub(start); c.kind == light && at >= c.plan.measureFrom() && at < c.plan.end() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.delays = append(c.delays, time.Since(began)-c.rtt)
		}
	}
	if !sleep(ctx, time.Until(start.Add(c.start))) {
		return
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	for range c.goroutines {
		wg.Go(func() {
			for ctx.Err() == nil {
				request()
			}
		})
	}
	if c.rate == 0 {
		return
	}
	rng, slots := rand.New(rand.NewPCG(c.seed, 0)), make(chan struct{}, maxInFlight)
	for next := time.Now(); ; {
		next = next.Add(seconds(rng.ExpFloat64() / c.rate))
		if !sleep(ctx, time.Until(next)) {
			return
		}
		slots <- struct{}{}
		wg.Go(func() { request(); <-slots })
	}
}

func echo(s network.Stream) error {
	message := make([]byte, requestSize)
	if _, err := s.Write(message); err != nil {
		return err
	}
	_ = s.CloseWrite() // over yamux it hides the code of a reset, which the read reports
	_, err := io.ReadFull(s, message)
	return err
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
