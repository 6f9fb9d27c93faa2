package congestion_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"

	"github.com/sluice-p2p/sluice/congestion"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// connectedHosts returns two hosts on loopback.
func connectedHosts() (a, b host.Host) {
	loopback := libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0")
	a, err := libp2p.New(loopback)
	check(err)
	b, err = libp2p.New(loopback)
	check(err)
	check(b.Connect(context.Background(), peer.AddrInfo{ID: a.ID(), Addrs: a.Addrs()}))
	return a, b
}

func Example() {
	ctx := context.Background()
	receiver, sender := connectedHosts()
	defer receiver.Close()
	defer sender.Close()

	srv, err := congestion.NewServer(receiver, congestion.WithCapacity(500)) // messages a second
	check(err)
	defer srv.Close()
	srv.SetStreamHandler("/hello/1.0.0", func(s network.Stream) {
		defer s.Close()
		fmt.Fprintln(s, "hello")
	})

	cli, err := congestion.NewClient(sender)
	check(err)
	defer cli.Close()
	check(cli.Do(ctx, receiver.ID(), "/hello/1.0.0", func(s network.Stream) error { // waits its turn
		_, err := io.Copy(os.Stdout, s)
		return err
	}))
	// Output: hello
}

// A sender that would rather drop a message than wait.
func ExampleClient_TryNewStream() {
	receiver, sender := connectedHosts()
	defer receiver.Close()
	defer sender.Close()
	cli, err := congestion.NewClient(sender)
	check(err)
	defer cli.Close()

	s, err := cli.TryNewStream(context.Background(), receiver.ID(), "/news/1.0.0")
	if err == nil {
		_, err = s.Write([]byte("news"))
		err = errors.Join(err, s.Close()) // the server's refusal may show in either
	}
	if refusal, ok := errors.AsType[*congestion.OverloadedError](err); ok {
		fmt.Println("not delivered; the next turn is in", refusal.RetryAfter)
	}
}

// Many messages on one stream, with a capacity in bytes a second.
func ExampleProtocolConfig() {
	receiver, sender := connectedHosts()
	defer receiver.Close()
	defer sender.Close()
	const blocks = "/blocks/1.0.0"
	config := congestion.ProtocolConfig{
		Framing: congestion.Delimited,
		Cost:    func(message []byte) float64 { return float64(len(message)) },
	}

	srv, err := congestion.NewServer(receiver, congestion.WithCapacity(1<<20))
	check(err)
	defer srv.Close()
	check(srv.Configure(blocks, config))
	srv.SetStreamHandler(blocks, func(s network.Stream) {
		defer s.Close()
		r := msgio.NewVarintReader(s)
		for block, err := r.ReadMsg(); err == nil; block, err = r.ReadMsg() {
			fmt.Println(string(block))
		}
	})

	cli, err := congestion.NewClient(sender)
	check(err)
	defer cli.Close()
	check(cli.Configure(blocks, config))
	s, err := cli.NewStream(context.Background(), receiver.ID(), blocks)
	check(err)
	defer s.Close()
	w := msgio.NewVarintWriter(s)
	check(w.WriteMsg([]byte("first"))) // each waits its turn
	check(w.WriteMsg([]byte("second")))
	check(s.CloseWrite())
	_, err = io.ReadAll(s)
	check(err)
	// Output:
	// first
	// second
}
