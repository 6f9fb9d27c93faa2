// Peer is one end of the test of compatibility. It uses only what the first release
// exports, so that it builds against any version.
//
//	peer serve        prints its address, and serves until its input ends
//	peer send ADDRESS sends numbered messages, and checks what comes back
package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/sync/errgroup"

	"github.com/sluice-p2p/sluice/congestion"
)

const capacity, callers, each = 150, 12, 4

var protocols = map[protocol.ID]congestion.ProtocolConfig{
	"/single":    {},
	"/delimited": {Framing: congestion.Delimited},
	"/confirmed": {Framing: congestion.Delimited, Confirm: true},
	"/marked":    {Framing: congestion.Marked},
}

func main() {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay(),
		libp2p.ResourceManager(&network.NullResourceManager{}))
	switch {
	case err != nil:
	case len(os.Args) == 2 && os.Args[1] == "serve":
		err = serve(h)
	case len(os.Args) == 3 && os.Args[1] == "send":
		err = send(h, os.Args[2])
	default:
		err = errors.New("usage: peer serve | peer send ADDRESS")
	}
	if err != nil {
		log.Fatal(err)
	}
}

// serve answers each number with how often it has come.
func serve(h host.Host) error {
	server, err := congestion.NewServer(h, congestion.WithCapacity(capacity))
	if err != nil {
		return err
	}
	var mu sync.Mutex
	seen := make(map[string]byte)
	for id, config := range protocols {
		if err := server.Configure(id, config); err != nil {
			return err
		}
		server.SetStreamHandler(id, func(s network.Stream) {
			defer s.Close()
			r, message := bufio.NewReader(s), make([]byte, 3)
			for _, err := io.ReadFull(r, message); err == nil && congestion.Mark(s) == nil; _, err = io.ReadFull(r, message) {
				mu.Lock()
				seen[string(id)+string(message)]++
				times := seen[string(id)+string(message)]
				mu.Unlock()
				congestion.Charge(s, 1.1)
				_, _ = s.Write([]byte{message[1], message[2], times}) // the sender misses it if it fails
			}
		})
	}
	fmt.Printf("%s/p2p/%s\n", h.Addrs()[0], h.ID())
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

func send(h host.Host, address string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	server, err := peer.AddrInfoFromString(address)
	if err != nil {
		return err
	}
	client, err := congestion.NewClient(h)
	if err = errors.Join(err, h.Connect(ctx, *server)); err != nil {
		return err
	}
	var group errgroup.Group
	for id, config := range protocols {
		if err := client.Configure(id, config); err != nil {
			return err
		}
		perStream := each
		if config.Framing == congestion.PerStream {
			perStream = 1
		}
		for first := 0; first < callers*each; first += perStream {
			group.Go(func() error {
				return client.Do(ctx, server.ID, id, func(s network.Stream) error { return exchange(s, first, perStream) })
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if sent, want := client.Stats().Sent, len(protocols)*callers*each; sent < uint64(want) {
		return fmt.Errorf("only %d of %d messages went to a server with Sluice", sent, want)
	}
	if rate := client.Rate(server.ID, "/single"); rate > 2*capacity {
		return fmt.Errorf("a share of %v is more than the server has", rate)
	}
	return nil
}

func exchange(s network.Stream, first, count int) error {
	for n := first; n < first+count; n++ {
		if _, err := s.Write(binary.BigEndian.AppendUint16([]byte{2}, uint16(n))); err != nil {
			return err
		}
		if err := congestion.Mark(s); err != nil {
			return err
		}
	}
	if err := s.CloseWrite(); err != nil {
		return err
	}
	replies, err := io.ReadAll(s)
	if err != nil {
		return err
	}
	var want []byte
	for n := first; n < first+count; n++ {
		want = append(binary.BigEndian.AppendUint16(want, uint16(n)), 1)
	}
	if string(replies) != string(want) {
		return fmt.Errorf("%s: got %v, want %v", s.Protocol(), replies, want)
	}
	return nil
}
