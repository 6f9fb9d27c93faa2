package congestion

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Client opens streams at the rate that each server asks for. All its callers
// share that rate, first come first served, so a host needs just one client.
// Streams to a plain server are the host's own, and are not paced.
//
// It has no goroutine or timer for an idle edge. It is safe for concurrent use.
type Client struct {
	host      host.Host
	protocols protocols
	chores    chores
	edges     *edges
}

// NewClient returns a client for h.
func NewClient(h host.Host, opts ...ClientOption) (*Client, error) {
	if h == nil {
		return nil, errors.New("congestion: host is nil")
	}
	config, err := newClientConfig(opts)
	if err != nil {
		return nil, err
	}
	edges, err := newEdges(config)
	if err != nil {
		return nil, err
	}
	return &Client{host: h, edges: edges}, nil
}

// Configure describes a protocol. It applies to streams that open afterwards.
func (c *Client) Configure(id protocol.ID, config ProtocolConfig) error {
	return c.protocols.set(id, config)
}

// NewStream is the host's method of that name, after waiting for a turn. On a
// Delimited or Marked stream the messages wait instead.
//
// It does not wait for the server's decision. If the server refuses, the stream's
// next Read, Write or Close returns [ErrOverloaded]; Close waits for the decision,
// until the read deadline or for 30 seconds, so a sender that only writes must
// check its error.
func (c *Client) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return c.open(ctx, contextPatience{ctx}, p, ids)
}

// TryNewStream is like [Client.NewStream], but returns [ErrOverloaded] instead
// of waiting for a turn.
func (c *Client) TryNewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return c.open(ctx, nil, p, ids)
}

// Do opens a stream, calls f, and closes the stream, or resets it if f fails or
// ctx ends. After a refusal it starts again, until ctx ends. That is safe because
// a refused message never reaches the handler, but f must be able to run twice.
// Any other failure is returned, and may have come after the handler ran.
func (c *Client) Do(ctx context.Context, p peer.ID, id protocol.ID, f func(network.Stream) error) error {
	var refusal *OverloadedError
	for wasStale := false; ; {
		s, err := c.NewStream(ctx, p, id)
		if errors.As(err, &refusal) { // too many callers are waiting
			if err = (contextPatience{ctx}).wait(refusal.RetryAfter, nil, c.edges.closed); err == nil {
				continue
			}
		}
		if err == nil {
			err = use(ctx, s, f)
		}
		if governed, ok := s.(*outbound); ok {
			turnedAway, stale := governed.undelivered()
			if turnedAway != nil {
				refusal = turnedAway
				continue
			}
			if stale && !wasStale {
				wasStale = true
				continue
			}
		}
		if s == nil && refusal != nil && ctx.Err() != nil {
			return fmt.Errorf("%w: %w", err, refusal)
		}
		return err
	}
}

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
		done, err = true, closeStream(s)
	}
	if err != nil && ctx.Err() != nil && !errors.Is(err, ctx.Err()) {
		return fmt.Errorf("%w: %w", ctx.Err(), err)
	}
	return err
}

// closeStream closes s. It is no failure that the handler closed first, though
// QUIC says so, with an error that has no type.
func closeStream(s network.Stream) error {
	err := s.Close()
	if err != nil && strings.HasPrefix(err.Error(), "close called for canceled stream") {
		return nil
	}
	return err
}

// Wait returns when a message to p could leave at once. It does not take the
// turn, so another caller may.
func (c *Client) Wait(ctx context.Context, p peer.ID, id protocol.ID) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return c.edges.await(destination{peer: p, protocol: id}, contextPatience{ctx}, func(*route, time.Duration) {})
}

// Rate returns the messages a second that the client may send to p: the share
// that p has given it, 10 while it has no recent feedback to go faster on, and
// +Inf if p is a plain server.
func (c *Client) Rate(p peer.ID, id protocol.ID) float64 {
	return c.edges.rate(destination{peer: p, protocol: id})
}

// Stats returns the client's counters and present state.
func (c *Client) Stats() ClientStats { return c.edges.stats() }

// Close fails every call that waits for a turn, now or later, with [ErrClosed].
// It leaves the host open, and open streams to their owners.
func (c *Client) Close() error {
	c.edges.close()
	return nil
}
