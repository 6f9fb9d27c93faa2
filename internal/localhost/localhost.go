// Package localhost builds the libp2p hosts of tests and examples: hosts that
// contact no one unasked, and can take a crowd.
package localhost

import (
	"crypto/rand"
	"io"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
)

// Loopback listen addresses, on a port that the system picks.
const (
	TCP  = "/ip4/127.0.0.1/tcp/0"
	QUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
)

// New returns a host that listens on the given multiaddr.
func New(listen string, opts ...libp2p.Option) (host.Host, error) {
	return Build(rand.Reader, append([]libp2p.Option{libp2p.ListenAddrStrings(listen)}, opts...)...)
}

// Build returns a host with the given options. Unless they say otherwise, its
// key comes from entropy and it has no resource or connection limits: the
// defaults turn peers away at about 200 connections.
func Build(entropy io.Reader, opts ...libp2p.Option) (host.Host, error) {
	fallback := func(cfg *libp2p.Config) (err error) {
		if cfg.ResourceManager == nil {
			cfg.ResourceManager = &network.NullResourceManager{}
		}
		if cfg.ConnManager == nil {
			cfg.ConnManager = connmgr.NullConnMgr{}
		}
		if cfg.PeerKey == nil {
			cfg.PeerKey, _, err = crypto.GenerateEd25519Key(entropy)
		}
		return err
	}
	return libp2p.New(
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
		libp2p.DisableIdentifyAddressDiscovery(), // it stalls virtual time
		libp2p.ChainOptions(opts...),
		fallback,
	)
}
