package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/ipfs/boxo/exchange"
	"github.com/ipfs/kubo/core"
	"github.com/ipfs/kubo/plugin"
	"github.com/libp2p/go-libp2p/core/host"
	"go.uber.org/fx"

	"github.com/sluice-p2p/sluice/adapters/sluicebitswap"
	"github.com/sluice-p2p/sluice/adapters/sluicefx"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

const pluginName = "sluice"

// sluicePlugin governs Bitswap on the host that Kubo builds.
type sluicePlugin struct {
	repo string
}

var _ plugin.PluginFx = (*sluicePlugin)(nil)

func (*sluicePlugin) Name() string    { return pluginName }
func (*sluicePlugin) Version() string { return "0.1.0" }

// Init leaves the setting for later. It runs before every command, so an error here would
// also stop the "ipfs config" that corrects it. And under "ipfs daemon --init" it runs
// before the config exists.
func (p *sluicePlugin) Init(env *plugin.Environment) error {
	p.repo = env.Repo
	return nil
}

// Options adds Sluice to a node that has a host and a limit.
func (p *sluicePlugin) Options(node core.FXNodeInfo) ([]fx.Option, error) {
	limit, err := readLimit(p.repo)
	if limit == noLimit && err == nil || !hasHost(node) {
		return node.FXOptions, nil
	}
	if err != nil {
		return nil, err
	}
	return append(node.FXOptions,
		fx.Supply(sluicehost.Config{
			Protocols:     sluicebitswap.Protocols(),
			ServerOptions: []congestion.ServerOption{congestion.WithBandwidth(limit)},
		}),
		sluicefx.Module(),
		fx.Decorate(tuneBitswap),
		fx.Invoke(announce, stopPromptly),
	), nil
}

// hasHost is false for an offline node, such as "ipfs add" builds when no daemon runs.
func hasHost(node core.FXNodeInfo) bool {
	return fx.ValidateApp(append(slices.Clip(node.FXOptions), fx.Invoke(func(host.Host) {}))...) == nil
}

func announce(server *congestion.Server) {
	fmt.Printf("Sluice limits Bitswap uploads to %s\n", humanize.SIWithDigits(server.Stats().Bandwidth, 3, "B/s"))
}

// stopPromptly ends the uploads before Bitswap closes, which waits for every block that it
// has begun to send. It depends on the exchange because fx stops dependents first.
func stopPromptly(lifecycle fx.Lifecycle, h sluicehost.Host, _ exchange.Interface) {
	lifecycle.Append(fx.StopHook(func() error {
		return errors.Join(h.Client().Close(), h.Server().SetBandwidth(mostRate))
	}))
}
