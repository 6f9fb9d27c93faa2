package stream

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// Client opens streams whose messages wait for their turns in a table.
type Client struct {
	network  network.Network
	opener   *hostcompat.Opener
	table    *pace.Table
	configOf func(protocol.ID) *Config
	server   *Server // whose bandwidth pays for replies; it may be nil
	sweeper  sweeper
}

// NewClient returns a client for h. Its Query method is for the table to call.
func NewClient(h host.Host, table *pace.Table, configOf func(protocol.ID) *Config, server *Server) *Client {
	return &Client{network: h.Network(), opener: hostcompat.NewOpener(h), table: table, configOf: configOf, server: server}
}

// Call says how to open a stream.
type Call struct {
	Peer peer.ID
	IDs  []protocol.ID // at least one
	Cost float64       // as declared, or zero
	// Try means that the caller will not wait for a turn.
	Try bool

	refusable bool // the caller sends the message again if it is refused
	repeat    bool // and it has been
}

// Open opens a stream. One to a plain server is the host's own, unless
// replies on it have to be paid for.
func (c *Client) Open(ctx context.Context, call *Call) (network.Stream, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	req := pace.Request{
		Destination: pace.Destination{Peer: call.Peer, Protocol: c.opener.Likeliest(call.Peer, call.IDs)},
		Repeat:      call.repeat, Limited: !call.refusable, OwnStream: true,
	}
	req.Deadline, _ = ctx.Deadline()
	for {
		if req.Caller = (wait.Context{Context: ctx}); call.Try {
			req.Caller = nil
		}
		if s, err := c.openOnce(ctx, call, &req); s != nil || err != nil {
			return s, err
		}
	}
}

// openOnce returns neither a stream nor an error if req has to wait again. The turn
// comes first, so that a caller that waits holds no stream.
func (c *Client) openOnce(ctx context.Context, call *Call, req *pace.Request) (network.Stream, error) {
	turn, err := c.takeOpeningTurn(req)
	if err != nil {
		return nil, err
	}
	opened, err := c.opener.Open(ctx, call.Peer, call.IDs)
	if err != nil {
		if call.refusable && errors.Is(err, network.ErrResourceLimitExceeded) && c.table.Abandon(&turn, pace.NoStream) {
			return nil, nil
		}
		c.table.Abandon(&turn, pace.Unsent)
		c.checkReachable(ctx, req.Destination)
		return nil, err
	}

	kind, expected := kindOf(&opened), opened.ID == req.Protocol
	if req.Protocol = opened.ID; !expected || kind != turn.Kind {
		c.table.Learn(req.Destination, kind)
	}
	if !expected || kind != turn.Kind && (turn.Kind != pace.Unknown || kind != pace.WithRoom) {
		c.table.Abandon(&turn, pace.Unsent)
		req.Caller = nil
		if turn, err = c.takeOpeningTurn(req); err != nil {
			if opened.Stream.Reset(); !call.Try && errors.Is(err, wait.ErrOverloaded) && !errors.Is(err, context.DeadlineExceeded) {
				err = nil
			}
			return nil, err
		}
	}
	switch config := c.configOf(opened.ID); {
	case kind == pace.Plain && (config.ReplyIf == nil || c.server == nil || !c.server.bandwidth.Limited()):
		return opened.Stream, nil
	case config.Framing != PerStream:
		return newSequence(c, &opened, req.Destination, config), nil
	}
	ping := wire.Ping{Cost: call.Cost, Refusable: call.refusable}
	return newSingle(c, &opened, req, &turn, &ping), nil
}

// takeOpeningTurn takes the turn of a stream that is one message. Other streams need none.
func (c *Client) takeOpeningTurn(req *pace.Request) (pace.Turn, error) {
	if c.configOf(req.Protocol).Framing == PerStream {
		return c.table.Take(req)
	}
	select {
	case <-c.table.Closed():
		return pace.Turn{}, wait.ErrClosed
	default:
		return pace.Turn{}, nil
	}
}

func kindOf(opened *hostcompat.Opened) pace.Kind {
	switch {
	case !opened.Prefixed:
		return pace.Plain
	case opened.Marked, opened.Unlisted:
		return pace.WithRoom
	}
	return pace.Roomless
}

// checkReachable follows a failure to open a stream. If the peer has gone, those who
// wait for a turn with it may as well fail now.
func (c *Client) checkReachable(ctx context.Context, to pace.Destination) {
	if ctx.Err() == nil && c.network.Connectedness(to.Peer) == network.NotConnected {
		c.table.Learn(to, pace.Unknown)
	}
}

// Query asks a server for the present share, on the connection that there is.
func (c *Client) Query(to pace.Destination) {
	ctx, cancel := context.WithTimeout(context.Background(), frameTimeout)
	defer cancel()
	ctx = network.WithAllowLimitedConn(network.WithNoDial(ctx, "query"), "query")
	opened, err := c.opener.Open(ctx, to.Peer, []protocol.ID{to.Protocol})
	if err != nil {
		c.checkReachable(ctx, to)
		return
	}
	s := opened.Stream
	defer s.Reset()
	if kind := kindOf(&opened); kind != pace.WithRoom {
		c.table.Learn(to, kind)
		return
	}
	_ = s.SetDeadline(time.Now().Add(frameTimeout))
	f := wire.Frame{Kind: wire.KindQuery, Ping: wire.Ping{Priority: to.Priority, Extended: true}}
	if _, err := s.Write(wire.Append(slices.Clip(opened.Handshake.Proposal()), &f)); err != nil || opened.Handshake.Await(s) != nil {
		return
	}
	if new(wire.Reader).ReadFrame(s, &f) == nil && f.Kind == wire.KindFeedback && f.Feedback.Budget != 0 && !f.Feedback.Refused {
		_ = c.table.Hear(to, f.Feedback.Budget, &control.Answer{Feedback: f.Feedback.Feedback, Query: true}, &pace.Turn{})
	}
}
