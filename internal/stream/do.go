package stream

import (
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// Do opens a stream, calls f and ends the stream. It starts again if it is certain
// that no handler has seen the stream, and that another attempt may do better.
func (c *Client) Do(ctx context.Context, call *Call, f func(network.Stream) error) error {
	call.refusable = true
	var refusal error
	for renegotiated := false; ; {
		s, err := c.Open(ctx, call)
		if err != nil {
			if refusal != nil && ctx.Err() != nil && !errors.Is(err, wait.ErrOverloaded) {
				err = fmt.Errorf("%w: %w", err, refusal)
			}
			return err
		}
		err = use(ctx, s, f)
		governed, ok := s.(interface{ undelivered() (setback, error) })
		if !ok {
			return err
		}
		switch why, cause := governed.undelivered(); {
		case why == refused:
			refusal, call.repeat = cause, true
		case why == noStream:
		case why == notNegotiated && !renegotiated:
			renegotiated = true
		default:
			return err
		}
	}
}

// setback is why a stream has certainly brought no handler anything.
type setback uint8

const (
	mayHaveArrived setback = iota
	refused
	noStream      // the server's resource manager had none to spare
	notNegotiated // the server has no such prefixed ID, or tired of waiting for it
)

// use calls f, and ends the stream.
func use(ctx context.Context, s network.Stream, f func(network.Stream) error) (err error) {
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() { s.Reset() })()
	}
	done := false
	defer func() {
		if !done { // f failed or panicked
			s.Reset()
		}
	}()
	if err = f(s); err == nil {
		done, err = true, hostcompat.Close(s)
	}
	if err != nil && ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
		return fmt.Errorf("%w: %w", ctx.Err(), err)
	}
	return err
}
