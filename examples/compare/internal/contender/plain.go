package contender

import (
	"context"
	"errors"

	"github.com/cenkalti/backoff/v5"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// longestBackoff caps the pause between tries, as a multiple of the first. With
// the library's cap of a minute, an unlucky request would sit out a trial.
const longestBackoff = 4

// ErrRefused is how a plain client sees a refusal.
var ErrRefused error = &network.StreamError{ErrorCode: network.StreamRateLimited, Remote: true}

// Attempt makes one request as a plain libp2p client, and does not try again.
func Attempt(ctx context.Context, h host.Host, server peer.ID, exchange Exchange) error {
	s, err := h.NewStream(ctx, server, Protocol)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { s.Reset() })()
	if err := exchange(s); err != nil {
		s.Reset()
		return err
	}
	return s.Close()
}

func dialWithBackoff(h host.Host, facts Facts, server peer.ID) (Send, error) {
	return func(ctx context.Context, exchange Exchange) error {
		return retry(ctx, facts, func() error { return Attempt(ctx, h, server, exchange) })
	}, nil
}

// retry repeats an attempt while it is refused, after pauses that grow by half
// each time and are jittered by half either way.
func retry(ctx context.Context, facts Facts, attempt func() error) error {
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval, pauses.MaxInterval = facts.Backoff, longestBackoff*facts.Backoff
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		err := attempt()
		if err != nil && !errors.Is(err, ErrRefused) {
			err = backoff.Permanent(err)
		}
		return struct{}{}, err
	}, backoff.WithBackOff(pauses))
	return err
}
