package trial

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

// maxInFlight limits the open requests of a client that sends at a rate.
const maxInFlight = 1024

// play makes the client's requests, when its part says so, until ctx ends.
func (c *client) play(ctx context.Context) {
	send, err := c.dial()
	if err != nil {
		c.abort(err)
	}
	if !c.sleepUntil(ctx, c.start) {
		return
	}
	switch {
	case c.kind == passer:
		c.atRandom(ctx, c.rate/float64(c.batch), func() { c.visit(ctx) })
	case c.rate > 0:
		c.atRandom(ctx, c.rate, func() { c.request(ctx, send) })
	case c.kind == punctual:
		for at := c.start; c.sleepUntil(ctx, at); at += slot {
			together(c.batch, func() { c.request(ctx, send) })
		}
	default:
		together(c.goroutines, func() { c.backToBack(ctx, send) })
	}
}

// backToBack makes one request after another, and pauses only after a failure.
func (c *client) backToBack(ctx context.Context, send contender.Send) {
	for ctx.Err() == nil {
		if !c.request(ctx, send) {
			c.sleepUntil(ctx, time.Since(c.began)+c.plan.Backoff)
		}
	}
}

// visit makes a few requests in a row, as a client that has never met the server.
func (c *client) visit(ctx context.Context) {
	send, err := c.dial()
	if err != nil {
		c.abort(err)
	}
	for i := 0; i < c.batch && ctx.Err() == nil; i++ {
		c.request(ctx, send)
	}
}

// atRandom starts f as a Poisson process.
func (c *client) atRandom(ctx context.Context, perSecond float64, f func()) {
	var wg sync.WaitGroup
	defer wg.Wait()
	rng, open := rand.New(rand.NewPCG(c.seed, 0)), make(chan struct{}, maxInFlight)
	for at := c.start; ; {
		if at += seconds(rng.ExpFloat64() / perSecond); !c.sleepUntil(ctx, at) {
			return
		}
		open <- struct{}{}
		wg.Go(func() { f(); <-open })
	}
}

func together(n int, f func()) {
	var wg sync.WaitGroup
	for range n {
		wg.Go(f)
	}
	wg.Wait()
}

// sleepUntil reports whether the trial reached the given time before ctx ended.
func (c *client) sleepUntil(ctx context.Context, at time.Duration) bool {
	select {
	case <-time.After(at - time.Since(c.began)):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
