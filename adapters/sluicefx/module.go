// Package sluicefx governs the host of a go.uber.org/fx application.
package sluicefx

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/libp2p/go-libp2p/core/host"
	"go.uber.org/fx"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

// Module wraps the application's [host.Host] as its [sluicehost.Config] says, so
// that whatever depends on the host gets the governed one. It also provides that
// host as a [sluicehost.Host], its [*congestion.Server] and its
// [*congestion.Client].
//
// The application provides the host and the config. A bad config fails fx.New,
// and so does one that depends on a service that takes the host: fx would have to
// build that service first, with a host that is not governed.
// On stop the server and the client are closed, after everything that depends
// on them; closing the host is left to its provider.
//
// Give Module to fx.New itself. Within an fx.Module, fx would show the governed
// host to that module alone.
func Module() fx.Option {
	return fx.Options( // not fx.Module, for the same reason
		fx.Decorate(wrap),
		fx.Provide(governed, sluicehost.Host.Server, sluicehost.Host.Client),
		fx.Invoke(func(*congestion.Server) {}),
	)
}

func wrap(lifecycle fx.Lifecycle, dot fx.DotGraph, h host.Host, config sluicehost.Config) (host.Host, error) {
	// fx reports no cycle through a decorator.
	early := parseGraph(dot).between(reflect.TypeOf(config).String(), reflect.TypeFor[host.Host]().String())
	if len(early) > 0 {
		return nil, fmt.Errorf("sluicefx: the sluicehost.Config depends on %s, which would get the host before it is governed: "+
			"provide what the config needs without the host", strings.Join(early, " and "))
	}
	wrapped, err := sluicehost.Wrap(h, config)
	if err != nil {
		return nil, err
	}
	lifecycle.Append(fx.StopHook(func() error {
		return errors.Join(wrapped.Client().Close(), wrapped.Server().Close())
	}))
	return wrapped, nil
}

func governed(h host.Host) (sluicehost.Host, error) {
	wrapped, ok := h.(sluicehost.Host)
	if !ok {
		return nil, fmt.Errorf("sluicefx: the application's host is a %T, not the governed one", h)
	}
	return wrapped, nil
}
