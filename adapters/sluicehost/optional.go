package sluicehost

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
)

// The methods that callers assert on a host.
type (
	identifier    interface{ IDService() identify.IDService }
	addressLister interface{ AllAddrs() []ma.Multiaddr }

	identifierAndLister interface {
		identifier
		addressLister
	}
	// basicHost is what libp2p.New returns.
	basicHost interface {
		identifierAndLister
		ConfirmedAddrs() (reachable, unreachable, unknown []ma.Multiaddr)
		Reachability() network.Reachability
		GetAutoNat() autonat.AutoNAT
		SetAutoNat(autonat.AutoNAT)
	}
)

// withOptionalMethods gives g those of the wrapped host. It claims no others,
// since a caller whose assertion succeeds expects a method that works.
func withOptionalMethods(g *governed) Host {
	switch h := g.Host.(type) {
	case basicHost:
		return &struct {
			*governed
			basicHost
		}{g, h}
	case identifierAndLister:
		return &struct {
			*governed
			identifierAndLister
		}{g, h}
	case identifier:
		return &struct {
			*governed
			identifier
		}{g, h}
	case addressLister:
		return &struct {
			*governed
			addressLister
		}{g, h}
	}
	return g
}
