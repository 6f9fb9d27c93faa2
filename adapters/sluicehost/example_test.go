package sluicehost_test

import (
	"context"
	"fmt"
	"io"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleWrap() {
	newHost := func() sluicehost.Host {
		plain, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
		if err != nil {
			log.Fatal(err)
		}
		h, err := sluicehost.Wrap(plain, sluicehost.Config{
			Protocols: map[protocol.ID]congestion.ProtocolConfig{"/greet/1.0.0": {}},
		})
		if err != nil {
			log.Fatal(err)
		}
		return h
	}
	alice, bob := newHost(), newHost()

	// The rest of the application is as it was.
	alice.SetStreamHandler("/greet/1.0.0", func(s network.Stream) {
		defer s.Close()
		fmt.Fprint(s, "hello")
	})
	ctx := context.Background()
	if err := bob.Connect(ctx, *host.InfoFromHost(alice)); err != nil {
		log.Fatal(err)
	}
	s, err := bob.NewStream(ctx, alice.ID(), "/greet/1.0.0")
	if err != nil {
		log.Fatal(err)
	}
	greeting, err := io.ReadAll(s)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s; admitted: %d\n", greeting, alice.Server().Stats().Admitted)

	s.Close()
	alice.Close()
	bob.Close()
	// Output: hello; admitted: 1
}
