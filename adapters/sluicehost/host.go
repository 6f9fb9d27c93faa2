// Package sluicehost puts congestion control into an existing libp2p host.
//
// [Wrap] returns a host on which the chosen protocols are governed in both
// directions: their handlers stand behind a [congestion.Server], and their
// streams are opened by a [congestion.Client]. Other protocols pass untouched,
// and peers need not have Sluice, so a network can adopt it a node at a time.
package sluicehost

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/adapters/internal/intercept"
	"github.com/sluice-p2p/sluice/congestion"
)

// Config says what a [Host] governs, and how. The zero value governs nothing
// until [Host.Govern] or another adapter adds a protocol.
type Config struct {
	// Protocols are the protocols to govern. They share one capacity.
	Protocols map[protocol.ID]congestion.ProtocolConfig
	// ServerOptions are for the host's server. Without [congestion.WithCapacity]
	// it finds its own.
	ServerOptions []congestion.ServerOption
	// ClientOptions are for the host's client.
	ClientOptions []congestion.ClientOption
}

// Host is a host with governed protocols. It is safe for concurrent use.
//
// NewStream on a governed protocol is [congestion.Client.NewStream], so its
// streams can fail with [congestion.ErrOverloaded]. Close closes the server, the
// client and the wrapped host.
//
// Callers assert some methods of go-libp2p's hosts that host.Host lacks. A Host
// has IDService and AllAddrs if the wrapped host does, and also ConfirmedAddrs,
// Reachability, GetAutoNat and SetAutoNat if that has all six.
type Host interface {
	host.Host

	// Govern adds a protocol, or changes its config for the streams that open
	// afterwards. It fails if the protocol has a handler that is not governed.
	Govern(id protocol.ID, config congestion.ProtocolConfig) error
	// Server returns the server that stands before the governed handlers.
	Server() *congestion.Server
	// Client returns the client that opens the governed streams.
	Client() *congestion.Client
	// Unwrap returns the wrapped host.
	Unwrap() host.Host

	sealed()
}

// Wrap returns h with the protocols of config governed. Use the result in place
// of h from then on: what is done on h itself is not governed. If Wrap fails, h
// is left as it was.
//
// To give some protocols a capacity of their own, wrap the result again.
func Wrap(h host.Host, config Config) (Host, error) {
	if h == nil {
		return nil, errors.New("sluicehost: host is nil")
	}
	g := &governed{Host: h, base: newBaseHost(h)}
	var err error
	if g.server, err = congestion.NewServer(g.base, config.ServerOptions...); err != nil {
		return nil, err
	}
	clientOptions := append([]congestion.ClientOption{congestion.WithServer(g.server)}, config.ClientOptions...)
	if g.client, err = congestion.NewClient(g.base, clientOptions...); err != nil {
		return nil, errors.Join(err, g.server.Close())
	}
	for _, id := range slices.Sorted(maps.Keys(config.Protocols)) {
		err = errors.Join(err, g.Govern(id, config.Protocols[id]))
	}
	if err != nil {
		return nil, errors.Join(err, g.client.Close(), g.server.Close())
	}
	return withOptionalMethods(g), nil
}

// governed sends each call either to the wrapped host or to Sluice.
type governed struct {
	host.Host
	base   *baseHost
	server *congestion.Server
	client *congestion.Client
}

var _ intercept.Host = (*governed)(nil)

func (g *governed) Server() *congestion.Server { return g.server }
func (g *governed) Client() *congestion.Client { return g.client }
func (g *governed) Unwrap() host.Host          { return g.Host }
func (*governed) sealed()                      {}

func (g *governed) Govern(id protocol.ID, config congestion.ProtocolConfig) error {
	switch {
	case id == "":
		return errors.New("sluicehost: protocol ID is empty")
	case congestion.AppProtocol(id) != id:
		return fmt.Errorf("sluicehost: protocol %s is Sluice's own: govern %s", id, congestion.AppProtocol(id))
	case !g.base.Governs(id) && slices.Contains(g.Mux().Protocols(), id):
		return fmt.Errorf("sluicehost: protocol %s has a handler already: govern it first, then set the handler", id)
	}
	if err := g.server.Configure(id, config); err != nil {
		return err
	}
	if err := g.client.Configure(id, config); err != nil {
		return err
	}
	g.base.add(id)
	return nil
}

func (g *governed) Intercept(id protocol.ID, handler intercept.Handler) {
	g.base.intercept(id, handler)
}

func (g *governed) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	g.handlersOf(id).SetStreamHandler(id, handler)
}

func (g *governed) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	g.handlersOf(id).SetStreamHandlerMatch(id, match, handler)
}

func (g *governed) RemoveStreamHandler(id protocol.ID) { g.handlersOf(id).RemoveStreamHandler(id) }

// handlers is what a host and a server have in common.
type handlers interface {
	SetStreamHandler(protocol.ID, network.StreamHandler)
	SetStreamHandlerMatch(protocol.ID, func(protocol.ID) bool, network.StreamHandler)
	RemoveStreamHandler(protocol.ID)
}

func (g *governed) handlersOf(id protocol.ID) handlers {
	if g.base.Governs(id) {
		return g.server
	}
	return g.Host
}

func (g *governed) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	if g.mayGovern(p, ids) {
		return g.client.NewStream(ctx, p, ids...)
	}
	return g.Host.NewStream(ctx, p, ids...)
}

// mayGovern reports whether a stream for ids may settle on a governed protocol.
func (g *governed) mayGovern(p peer.ID, ids []protocol.ID) bool {
	if !slices.ContainsFunc(ids, g.base.Governs) {
		return false
	}
	// What the peerstore says of a peer that is not connected may be stale.
	if g.base.Governs(ids[0]) || g.Network().Connectedness(p) != network.Connected {
		return true
	}
	choice, err := g.Peerstore().FirstSupportedProtocol(p, ids...)
	return err != nil || choice == "" || g.base.Governs(choice)
}

func (g *governed) Close() error {
	return errors.Join(g.client.Close(), g.server.Close(), g.Host.Close())
}
