package contender

import (
	"context"
	"errors"

	"github.com/cenkalti/backoff/v5"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/congestion"
)

// longestBackoff caps the pause between tries, as a multiple of the first. With
// the library's cap of a minute, an unlucky request would sit out a trial.
const longestBackoff = 4

// errRefused is how a plain client sees a refusal.
var errRefused error = &network.StreamError{ErrorCode: network.StreamRateLimited, Remote: true}

// Refused reports whether err says that a contender turned a request away.
func Refused(err error) bool {
	return errors.Is(err, errRefused) || errors.Is(err, congestion.ErrOverloaded)
}

// Opener is a host, or what opens streams in its place.
type Opener interface {
	NewStream(context.Context, peer.ID, ...protocol.ID) (network.Stream, error)
}

// Attempt makes one request as any libp2p application would, and does not try again.
func Attempt(ctx context.Context, from Opener, server peer.ID, exchange Exchange) error {
	s, err := from.NewStream(ctx, server, Protocol)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { s.Reset() })()
	if deadline, ok := ctx.Deadline(); ok {
		_ = s.SetDeadline(deadline) // if the stream is broken, the exchange says so
	}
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
	if facts.Once {
		return attempt()
	}
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval, pauses.MaxInterval = facts.Backoff, longestBackoff*facts.Backoff
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		err := attempt()
		if err != nil && !Refused(err) {
			err = backoff.Permanent(err)
		}
		return struct{}{}, err
	}, backoff.WithBackOff(pauses))
	return err
}
