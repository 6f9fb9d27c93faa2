package overlay

import (
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

// These follow Config.Protocol in the protocol IDs of links. Every node serves
// version 1.
const linkV1, linkV2 = "/link/1", "/link/2"

// transport carries the streams of links, with congestion control or without.
type transport interface {
	listen(network.StreamHandler)
	open(context.Context, peer.ID) (network.Stream, error)
	// sheds reports whether the message that has just been read is to be dropped.
	sheds() bool
	setNetworkSize(int) error
	stats() congestion.ServerStats
	close() error
}

func newTransport(h host.Host, config *Config, weight func(peer.ID) float64) (transport, error) {
	if config.DropAbove > 0 {
		// It absorbs a fifth of a second, as a server's waiting room does.
		burst := int(min(config.DropAbove/5, 1e9)) + 1
		return &dropTail{host: h, id: config.Protocol + linkV1, limiter: rate.NewLimiter(rate.Limit(config.DropAbove), burst)}, nil
	}
	server, err := congestion.NewServer(h, append(slices.Clip(config.Server), congestion.WithWeights(weight))...)
	if err != nil { // the Paper law takes no weights; any other error will come again
		server, err = congestion.NewServer(h, config.Server...)
	}
	if err != nil {
		return nil, err
	}
	client, err := congestion.NewClient(h)
	if err != nil {
		return nil, errors.Join(err, server.Close())
	}
	g := &governed{ids: []protocol.ID{config.Protocol + linkV2, config.Protocol + linkV1}, server: server, client: client}
	framing := congestion.ProtocolConfig{Framing: congestion.Delimited, MaxMessageSize: frame.MaxSize}
	for _, id := range g.ids {
		if err := errors.Join(server.Configure(id, framing), client.Configure(id, framing)); err != nil {
			return nil, errors.Join(err, g.close())
		}
	}
	return g, nil
}

// governed admits each message through a Server, and paces it through a Client.
type governed struct {
	ids    []protocol.ID // the preferred first
	server *congestion.Server
	client *congestion.Client
}

func (g *governed) listen(serve network.StreamHandler) {
	for _, id := range g.ids {
		g.server.SetStreamHandler(id, serve)
	}
}

func (g *governed) sheds() bool                   { return false }
func (g *governed) setNetworkSize(size int) error { return g.server.SetNetworkSize(size) }
func (g *governed) stats() congestion.ServerStats { return g.server.Stats() }
func (g *governed) close() error                  { return errors.Join(g.client.Close(), g.server.Close()) }

func (g *governed) open(ctx context.Context, p peer.ID) (network.Stream, error) {
	return g.client.NewStream(ctx, p, g.ids...)
}

// dropTail uses plain streams of version 1, which tell a source nothing of the
// way ahead, and sheds what exceeds a rate.
type dropTail struct {
	host    host.Host
	id      protocol.ID
	limiter *rate.Limiter
}

func (d *dropTail) listen(serve network.StreamHandler) { d.host.SetStreamHandler(d.id, serve) }
func (d *dropTail) sheds() bool                        { return !d.limiter.Allow() }
func (d *dropTail) setNetworkSize(int) error           { return nil }
func (d *dropTail) stats() congestion.ServerStats      { return congestion.ServerStats{} }

func (d *dropTail) open(ctx context.Context, p peer.ID) (network.Stream, error) {
	return d.host.NewStream(ctx, p, d.id)
}

func (d *dropTail) close() error {
	d.host.RemoveStreamHandler(d.id)
	return nil
}
