package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/overlay"
)

const (
	// sayTimeout is how long a typed line waits for its acknowledgement.
	sayTimeout = 15 * time.Second
	// leaveTimeout is how long a node drains after Ctrl-C.
	leaveTimeout = 10 * time.Second
)

// runSingle runs one node until ctx ends. The end of stdin does not stop it,
// so that it can run in the background.
func runSingle(ctx context.Context, o *Overlay, s *settings, stdin io.Reader, stdout, stderr io.Writer) error {
	out, warn := log.New(stdout, "", 0), log.New(stderr, "", 0) // they keep lines whole
	h, err := newHost(s, out)
	if err != nil {
		return err
	}
	defer h.Close()

	// Quoting keeps a peer's bytes from driving the terminal.
	show := func(what string, payload []byte) { out.Printf("%s: %q", what, payload) }
	node, err := o.Start(ctx, h, s.join, s.config(o, func(_ context.Context, m overlay.Message) []byte {
		show(fmt.Sprintf("from %s, hops %d", m.Origin, m.Hops), m.Payload)
		return []byte(h.ID())
	}), show)
	if err != nil {
		return err
	}
	for _, addr := range h.Addrs() {
		out.Printf("join with: -join %s/p2p/%s", addr, h.ID())
	}
	out.Print("ready: type a line to send it, or Ctrl-C to leave")

	go func() { // a read of stdin cannot be interrupted, so nothing waits for this
		for line, err := range lines(stdin) {
			if err != nil {
				warn.Printf("not sent: %v", err)
			} else if err := say(ctx, node, line, out); err != nil {
				warn.Printf("not confirmed: %v", err)
			}
		}
	}()
	<-ctx.Done()

	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	if err := node.Leave(leaving); err != nil {
		return err
	}
	out.Print("left")
	return nil
}

func newHost(s *settings, out *log.Logger) (host.Host, error) {
	// The test helper's hosts have no limits; one that may face a network needs them.
	opts := []libp2p.Option{libp2p.DefaultResourceManager, libp2p.DefaultConnectionManager}
	if s.keyFile != "" {
		key, created, err := loadKey(s.keyFile)
		if err != nil {
			return nil, fmt.Errorf("key file %q: %w", s.keyFile, err)
		}
		if created {
			out.Printf("created key file %q", s.keyFile)
		}
		opts = append(opts, libp2p.Identity(key))
	}
	h, err := localhost.Build(rand.Reader, append(opts, exclusiveTCP, libp2p.Transport(quic.NewTransport), libp2p.NoListenAddrs)...)
	if err != nil {
		return nil, err
	}
	listen, advice := s.listen, ""
	if s.keyFile != "" {
		if listen = withFixedPort(s.listen, h.ID()); !listen.Equal(s.listen) {
			advice = "; that port belongs to the key, so stop any node that is using it, or choose another with -listen"
		}
	}
	// Not as an option, whose failure libp2p would also log three times over.
	if err := h.Network().Listen(listen); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot listen on %s: %w%s", listen, err, advice), h.Close())
	}
	return h, nil
}

// withFixedPort replaces port 0 by one that follows from the peer ID, so a node
// that restarts is where its peers left it, with nothing to store. The range is
// below those from which systems pick ports.
func withFixedPort(addr multiaddr.Multiaddr, id peer.ID) multiaddr.Multiaddr {
	const first, count = 10_000, 22_000
	port := strconv.Itoa(first + int(overlay.KeyOf([]byte(id))%count))
	fixed := slices.Clone(addr)
	for i, part := range fixed {
		if code := part.Code(); (code == multiaddr.P_TCP || code == multiaddr.P_UDP) && part.Value() == "0" {
			fixed[i] = multiaddr.StringCast("/" + part.Protocol().Name + "/" + port)[0]
		}
	}
	return fixed
}

func say(ctx context.Context, node Member, line []byte, out *log.Logger) error {
	// Ctrl-C does not cut it short: leaving passes it on.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sayTimeout)
	defer cancel()
	reply, err := node.Say(ctx, line)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%q: no acknowledgement in %v; it may yet arrive", line, sayTimeout)
	}
	if err != nil {
		return fmt.Errorf("%q: %w", line, err)
	}
	if receiver, err := peer.IDFromBytes(reply); err == nil {
		out.Printf("delivered to %s: %q", receiver, line)
	}
	return nil
}

// exclusiveTCP is TCP without port sharing. By default libp2p would listen on a
// port that is taken, and each node on it would get some of the other's callers.
var exclusiveTCP = libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport())
