package sluicedht_test

import (
	"context"
	"log"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"

	"github.com/sluice-p2p/sluice/adapters/sluicedht"
	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleNew() {
	plain, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Fatal(err)
	}
	h, err := sluicehost.Wrap(plain, sluicehost.Config{
		ServerOptions: []congestion.ServerOption{congestion.WithCapacity(2000)}, // requests a second
	})
	if err != nil {
		log.Fatal(err)
	}
	d, err := sluicedht.New(h, dht.Mode(dht.ModeServer), dht.ProtocolPrefix("/app"))
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()
	defer d.Close()

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go sluicedht.FollowNetworkSize(ctx, d, h.Server())
}

func ExampleOption() {
	var h sluicehost.Host // from sluicehost.Wrap

	// For a dual DHT: dual.New(h, dual.DHTOption(sluicedht.Option(h))).
	d, err := dht.New(h, sluicedht.Option(h))
	if err != nil {
		log.Fatal(err)
	}
	defer d.Close()
}
