package congestion

import (
	"errors"
	"math"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/stream"
)

const (
	defaultMaxWaiters = 1024
	defaultMaxEdges   = 16384
)

// ClientOption configures a [Client].
type ClientOption func(*clientConfig) error

type clientConfig struct {
	pace.Config
	server *stream.Server
}

func newClientConfig(opts []ClientOption) (clientConfig, error) {
	c := clientConfig{Config: pace.Config{
		Pacer: control.DefaultPacerParams(), MaxWaiters: defaultMaxWaiters, MaxServers: defaultMaxEdges,
		Overloaded: overloaded, NewRand: newRand,
	}}
	err := applyOptions(&c, opts)
	return c, err
}

// WithServer names the server on the client's own host, so that the replies that the
// client sends count against its bandwidth; see [ProtocolConfig.ReplyIf].
func WithServer(s *Server) ClientOption {
	return func(c *clientConfig) error {
		if s == nil {
			return errors.New("congestion: server is nil")
		}
		c.server = s.streams
		return nil
	}
}

// WithMaxSilence sets the longest time between two turns, whatever a server has
// said. An edge that is idle for twice as long is forgotten. The default is a minute.
func WithMaxSilence(d time.Duration) ClientOption {
	return func(c *clientConfig) error {
		c.Pacer.Silence = d
		return inRange("max silence", d, time.Millisecond, 24*time.Hour)
	}
}

// WithMaxWaiters limits the callers that wait for a turn with one server. The
// next gets [ErrOverloaded], unless it is [Client.Do] or a stream's write, which have no
// use for a refusal. The default is 1,024.
func WithMaxWaiters(n int) ClientOption {
	return func(c *clientConfig) error {
		c.MaxWaiters = n
		return inRange("max waiters", n, 1, math.MaxInt)
	}
}

// WithMaxEdges limits the servers that the client remembers. Beyond it, the
// least recently used is forgotten. The default is 16,384.
func WithMaxEdges(n int) ClientOption {
	return func(c *clientConfig) error {
		c.MaxServers = n
		return inRange("max edges", n, 1, math.MaxInt)
	}
}
