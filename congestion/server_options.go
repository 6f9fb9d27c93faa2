package congestion

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	defaultNetworkSize = 1000
	defaultMaxHandlers = 16384

	minCapacity, maxCapacity = 1e-3, 1e12
)

// ServerOption configures a [Server].
type ServerOption func(*serverConfig) error

type serverConfig struct {
	capacity    float64 // zero if the server is to find it
	size        control.SizeEstimator
	maxHandlers int
	tracer      Tracer

	law        Law
	paper      *control.PaperParams // nil unless given
	window     int                  // Δ, or zero to derive it from N
	confidence float64              // of the lemma's Δ, or zero for the default Δ
	round      time.Duration

	weights    func(peer.ID) float64
	allowlist  map[peer.ID]bool
	subnets    *subnets
	sketchSize int
}

func newServerConfig(opts []ServerOption) (serverConfig, error) {
	c := serverConfig{
		size:        control.GivenSize(defaultNetworkSize),
		maxHandlers: defaultMaxHandlers,
		sketchSize:  control.SketchSize,
	}
	if err := applyOptions(&c, opts); err != nil {
		return c, err
	}
	err := c.resolveLaw()
	return c, err
}

func applyOptions[C serverConfig | clientConfig, O ~func(*C) error](config *C, opts []O) error {
	for i, opt := range opts {
		if opt == nil {
			return fmt.Errorf("congestion: option %d is nil", i+1)
		}
		if err := opt(config); err != nil {
			return err
		}
	}
	return nil
}

// WithCapacity sets the messages a second that the server admits, or the cost a
// second if messages have a [ProtocolConfig.Cost]. It is from 0.001 to 1e12.
//
// Without it, the server finds its capacity from how long its handlers take,
// and sets none until they slow down under load. With it, the server takes the
// figure on trust, whatever its handlers do.
func WithCapacity(perSecond float64) ServerOption {
	return func(c *serverConfig) error {
		c.capacity = perSecond
		return validCapacity(perSecond)
	}
}

func validCapacity(perSecond float64) error {
	return inRange("capacity", perSecond, minCapacity, maxCapacity)
}

// WithNetworkSize sets N, a rough estimate of the number of peers in the
// network. Its logarithm sets Δ, the time over which the server judges its load,
// so an error of 100× costs a little speed and nothing else. The default is 1,000.
func WithNetworkSize(n int) ServerOption {
	return func(c *serverConfig) error {
		c.size = control.GivenSize(n)
		return validNetworkSize(n)
	}
}

func validNetworkSize(n int) error { return inRange("network size", n, 1, math.MaxInt) }

// WithMaxHandlers limits the handlers of [PerStream] protocols that run at once,
// in case they hang. Beyond it, messages are refused. The default is 16,384.
func WithMaxHandlers(n int) ServerOption {
	return func(c *serverConfig) error {
		c.maxHandlers = n
		return inRange("max handlers", n, 1, math.MaxInt)
	}
}

// WithTracer reports the server's decisions to t.
func WithTracer(t Tracer) ServerOption {
	return func(c *serverConfig) error {
		if c.tracer = t; t == nil {
			return errors.New("congestion: tracer is nil")
		}
		return nil
	}
}

// WithWeights makes each peer's share proportional to its weight, which is kept
// within 0.001 to 1,000,000. The function is called concurrently, for every
// message. By default all peers weigh 1. The [Paper] law has no weights.
func WithWeights(weight func(peer.ID) float64) ServerOption {
	return func(c *serverConfig) error {
		if c.weights = weight; weight == nil {
			return errors.New("congestion: weights function is nil")
		}
		return nil
	}
}

// WithAllowlist exempts peers from policing. They are still told their share,
// and count against the capacity.
func WithAllowlist(peers ...peer.ID) ServerOption {
	return func(c *serverConfig) error {
		if c.allowlist == nil {
			c.allowlist = make(map[peer.ID]bool)
		}
		for _, p := range peers {
			if err := p.Validate(); err != nil {
				return fmt.Errorf("congestion: allowlist: %w", err)
			}
			c.allowlist[p] = true
		}
		return nil
	}
}

// WithSubnets polices all peers in a subnet as one sender, since peer IDs cost
// nothing to make. The arguments are prefix lengths, such as 24 and 56. Peers
// behind a relay count under the relay's address. By default the server polices
// by peer ID.
func WithSubnets(ipv4Bits, ipv6Bits int) ServerOption {
	return func(c *serverConfig) error {
		c.subnets = &subnets{ipv4Bits, ipv6Bits}
		return errors.Join(
			inRange("IPv4 subnet prefix", ipv4Bits, 1, 32),
			inRange("IPv6 subnet prefix", ipv6Bits, 1, 128))
	}
}

// WithSketchSize sets the bytes of memory in which the server tracks senders
// that are ahead of their share. The default is 48 KiB; docs/share.md says how
// many flooders a size holds.
func WithSketchSize(bytes int) ServerOption {
	return func(c *serverConfig) error {
		c.sketchSize = bytes
		return inRange("sketch size", bytes, control.SketchBucketSize, 1<<30)
	}
}
