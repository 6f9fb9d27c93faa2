package congestion

import (
	"math"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	defaultMaxWaiters = 1024
	defaultMaxEdges   = 16384
)

// ClientOption configures a [Client].
type ClientOption func(*clientConfig) error

type clientConfig struct {
	pacer      control.PacerParams
	maxWaiters int
	maxEdges   int
}

func newClientConfig(opts []ClientOption) (clientConfig, error) {
	c := clientConfig{pacer: control.DefaultPacerParams(), maxWaiters: defaultMaxWaiters, maxEdges: defaultMaxEdges}
	err := applyOptions(&c, opts)
	return c, err
}

// WithMaxSilence sets the longest time between two turns, whatever a server has
// said. An edge that is idle for twice as long is forgotten. The default is a minute.
func WithMaxSilence(d time.Duration) ClientOption {
	return func(c *clientConfig) error {
		c.pacer.Silence = d
		return inRange("max silence", d, time.Millisecond, 24*time.Hour)
	}
}

// WithMaxWaiters limits the callers that wait for a turn with one server. The
// next gets [ErrOverloaded]. The default is 1,024.
func WithMaxWaiters(n int) ClientOption {
	return func(c *clientConfig) error {
		c.maxWaiters = n
		return inRange("max waiters", n, 1, math.MaxInt)
	}
}

// WithMaxEdges limits the servers that the client remembers. Beyond it, the
// least recently used is forgotten. The default is 16,384.
func WithMaxEdges(n int) ClientOption {
	return func(c *clientConfig) error {
		c.maxEdges = n
		return inRange("max edges", n, 1, math.MaxInt)
	}
}
