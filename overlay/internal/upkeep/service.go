// Package upkeep carries the small requests with which a topology keeps its
// edges. They have a congestion budget of their own, so no amount of overlay
// traffic can delay them.
package upkeep

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/sluice-p2p/sluice/congestion"
)

const (
	// Interval is how often a node checks on its neighbours.
	Interval = time.Second
	// Timeout is how long a neighbour has to answer before it counts as dead.
	Timeout = 3 * time.Second
	// HandlerTimeout is the longest that a request may take to serve.
	HandlerTimeout = 10 * time.Second
	// MaxSize is the limit of a request or reply, in bytes.
	MaxSize = 72 << 10

	// capacity is the budget, in requests a second: room for a crowd to join at once.
	capacity = 1000
	// maxServing is the most requests that are served at once.
	maxServing = 512
)

// Handler answers a request. An error resets the stream.
type Handler func(ctx context.Context, from peer.ID, request []byte) (reply []byte, err error)

// Service serves and sends the requests of one protocol.
type Service struct {
	host    host.Host
	id      protocol.ID
	server  *congestion.Server
	client  *congestion.Client
	serving chan struct{}

	ctx       context.Context // ends at Retire
	cancel    context.CancelFunc
	loops     sync.WaitGroup
	closeOnce func() error
}

// New returns a service that can call others. It answers once Serve is called.
func New(h host.Host, id protocol.ID) (*Service, error) {
	server, err := congestion.NewServer(h, congestion.WithCapacity(capacity))
	if err != nil {
		return nil, err
	}
	client, err := congestion.NewClient(h)
	if err != nil {
		return nil, errors.Join(err, server.Close())
	}
	s := &Service{host: h, id: id, server: server, client: client, serving: make(chan struct{}, maxServing)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.closeOnce = sync.OnceValue(func() error {
		s.Retire()
		return errors.Join(client.Close(), server.Close())
	})
	return s, nil
}

// Retire stops the service's answers and loops. It can still call others.
func (s *Service) Retire() {
	s.server.RemoveStreamHandler(s.id)
	s.cancel()
	s.loops.Wait()
}

// Close stops the service altogether.
func (s *Service) Close() error { return s.closeOnce() }

// Serve answers requests with the handler.
func (s *Service) Serve(handler Handler) {
	s.server.SetStreamHandler(s.id, func(stream network.Stream) {
		select {
		case s.serving <- struct{}{}:
			defer func() { <-s.serving }()
		default:
			stream.Reset()
			return
		}
		if s.answer(stream, handler) != nil {
			stream.Reset()
		}
	})
}

func (s *Service) answer(stream network.Stream, handler Handler) error {
	ctx, cancel := context.WithTimeout(s.ctx, HandlerTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { stream.Reset() })()
	request, err := readAll(stream)
	if err != nil {
		return err
	}
	reply, err := handler(ctx, stream.Conn().RemotePeer(), request)
	if err != nil {
		return err
	}
	if _, err := stream.Write(reply); err != nil {
		return err
	}
	return stream.Close()
}

// Call sends a request, and returns the reply if it comes in time.
func (s *Service) Call(ctx context.Context, timeout time.Duration, to peer.AddrInfo, request []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := s.connect(ctx, to); err != nil {
		return nil, fmt.Errorf("no answer from %s: %w", to.ID, err)
	}
	err = s.client.Do(ctx, to.ID, s.id, func(stream network.Stream) (err error) {
		defer context.AfterFunc(ctx, func() { stream.Reset() })()
		if _, err := stream.Write(request); err != nil {
			return err
		}
		if err := stream.CloseWrite(); err != nil {
			return err
		}
		reply, err = readAll(stream)
		return err
	})
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("no answer from %s: %w", to.ID, ctx.Err())
	}
	return reply, err
}

// connect is the host's Connect without its dial backoff, which grows to five
// minutes and would keep a node from a peer that is back. Callers pace themselves.
func (s *Service) connect(ctx context.Context, to peer.AddrInfo) error {
	err := s.host.Connect(ctx, to)
	if errors.Is(err, swarm.ErrDialBackoff) {
		return s.host.Connect(network.WithForceDirectDial(ctx, "overlay upkeep"), to)
	}
	return err
}

// Repeat calls step until Retire, each time after the delay that it last returned.
func (s *Service) Repeat(step func(context.Context) time.Duration) {
	s.loops.Go(func() {
		for delay := RetryInterval; sleep(s.ctx, delay) == nil; {
			delay = step(s.ctx)
		}
	})
}

// sleep waits for the delay to pass, unless ctx ends first.
func sleep(ctx context.Context, delay time.Duration) error {
	select {
	case <-time.After(delay):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func readAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("upkeep message is over the limit of %d bytes", MaxSize)
	}
	return data, err
}
