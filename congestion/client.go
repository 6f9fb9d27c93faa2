package congestion

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/stream"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// Client opens streams at the rate that each server asks for. All its callers
// share that rate, so a host needs just one client. Streams to a plain server are
// the host's own, and are not paced.
//
// Callers get their turns in the order in which they came. But once calls with a
// deadline have waited for a quarter of it, the newest goes first, so that turns go
// to calls that can still be answered. One that cannot fails early, with an error
// that matches both [context.DeadlineExceeded] and [ErrOverloaded].
//
// It has no goroutine or timer for an idle edge. It is safe for concurrent use.
type Client struct {
	protocols protocols
	table     *pace.Table
	streams   *stream.Client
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
	c := new(Client)
	config.Query = func(to pace.Destination) { c.streams.Query(to) }
	if c.table, err = pace.New(config.Config); err != nil {
		return nil, err
	}
	c.streams = stream.NewClient(h, c.table, c.protocols.get, config.server)
	return c, nil
}

// Configure describes a protocol. It applies to streams that open afterwards.
func (c *Client) Configure(id protocol.ID, config ProtocolConfig) error {
	return c.protocols.set(id, config)
}

// NewStream is the host's method of that name, after waiting for a turn. On a
// Delimited or Marked stream the messages wait instead.
//
// It does not wait for the server's decision. A server keeps the message until it
// can start, unless its room is full or the stream's read deadline is too near. If it
// refuses, the stream's next Read, Write or Close returns [ErrOverloaded]. Close waits
// for the decision, until the read deadline if the message is waiting at the server,
// so a sender that only writes must check its error.
func (c *Client) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return c.open(ctx, p, ids, false)
}

// TryNewStream is like [Client.NewStream], but returns [ErrOverloaded] instead
// of waiting for a turn.
func (c *Client) TryNewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return c.open(ctx, p, ids, true)
}

func (c *Client) open(ctx context.Context, p peer.ID, ids []protocol.ID, try bool) (network.Stream, error) {
	if len(ids) == 0 {
		return nil, errors.New("congestion: no protocol ID given")
	}
	return c.streams.Open(ctx, &stream.Call{Peer: p, IDs: ids, Cost: declaredCost(ctx), Try: try})
}

// Do opens a stream, calls f, and closes the stream, or resets it if f fails or
// ctx ends. After a refusal it starts again, until ctx ends. That is safe because
// a refused message never reaches the handler, but f must be able to run twice.
// Any other failure is returned, and may have come after the handler ran.
func (c *Client) Do(ctx context.Context, p peer.ID, id protocol.ID, f func(network.Stream) error) error {
	return c.streams.Do(ctx, &stream.Call{Peer: p, IDs: []protocol.ID{id}, Cost: declaredCost(ctx)}, f)
}

// Wait returns when a message to p could leave at once. It does not take the
// turn, so another caller may.
func (c *Client) Wait(ctx context.Context, p peer.ID, id protocol.ID) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := c.table.Take(&pace.Request{
		Destination: pace.Destination{Peer: p, Protocol: id}, Caller: wait.Context{Context: ctx}, Limited: true, Peek: true,
	})
	return err
}

// Rate returns the messages a second that the client may send to p: the share
// that p has given it, or +Inf if p is a plain server. Without recent feedback it is
// at most 10, though the client keeps to that only with a server of version 1.0.
func (c *Client) Rate(p peer.ID, id protocol.ID) float64 {
	return c.table.Rate(pace.Destination{Peer: p, Protocol: id})
}

// Stats returns the client's counters and present state.
func (c *Client) Stats() ClientStats {
	s := c.table.Stats()
	return ClientStats{Sent: s.Sent, Refused: s.Refused, GaveUp: s.GaveUp, Waited: s.Waited, Waiting: s.Waiting, Edges: s.Servers}
}

// Close fails every call that waits for a turn, now or later, with [ErrClosed].
// It leaves the host open, and open streams to their owners.
func (c *Client) Close() error {
	c.table.Close()
	return nil
}
