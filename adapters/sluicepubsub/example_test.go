package sluicepubsub_test

import (
	"context"
	"log"

	"github.com/libp2p/go-libp2p"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleNew() {
	plain, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Fatal(err)
	}
	h, err := sluicehost.Wrap(plain, sluicehost.Config{
		ServerOptions: []congestion.ServerOption{congestion.WithCapacity(1000)}, // messages a second
	})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	ps, err := sluicepubsub.New(ctx, h, sluicepubsub.Config{})
	if err != nil {
		log.Fatal(err)
	}
	topic, err := ps.Join("news")
	if err != nil {
		log.Fatal(err)
	}

	// topic.Publish works too. It does not wait, and a slow peer may miss the message.
	if err := ps.WaitAndPublish(ctx, topic, []byte("hello")); err != nil {
		log.Fatal(err)
	}
	log.Printf("%d messages shed", ps.Stats().ShedOutbound)
}
