package sluicebitswap_test

import (
	"context"
	"fmt"
	"log"

	"github.com/ipfs/boxo/bitswap"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	"github.com/ipfs/boxo/blockstore"
	"github.com/ipfs/go-datastore"
	"github.com/libp2p/go-libp2p"

	"github.com/sluice-p2p/sluice/adapters/sluicebitswap"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleProtocols() {
	plain, err := libp2p.New(libp2p.NoListenAddrs)
	if err != nil {
		log.Fatal(err)
	}
	h, err := sluicehost.Wrap(plain, sluicehost.Config{
		Protocols:     sluicebitswap.Protocols(),
		ServerOptions: []congestion.ServerOption{congestion.WithBandwidth(2e6)},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	store := blockstore.NewBlockstore(datastore.NewMapDatastore())
	exchange := bitswap.New(context.Background(), bsnet.NewFromIpfsHost(h), nil, store)
	defer exchange.Close()
	fmt.Printf("serving blocks at up to %.0f bytes a second\n", h.Server().Stats().Bandwidth)
	// Output: serving blocks at up to 2000000 bytes a second
}
