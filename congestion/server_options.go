package congestion

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	defaultNetworkSize = 1000
	defaultMaxHandlers = 16384
	defaultRoomBytes   = 64 << 20
)

// ServerOption configures a [Server].
type ServerOption func(*serverConfig) error

type serverConfig struct {
	admit.Config
	law       Law
	tracer    Tracer
	bandwidth float64 // zero for no limit
}

func newServerConfig(opts []ServerOption) (c serverConfig, err error) {
	c.Size, c.MaxHandlers, c.SketchSize = control.GivenSize(defaultNetworkSize), defaultMaxHandlers, control.SketchSize
	c.Places, c.Bytes, c.MaxWait = control.DefaultPlaces, defaultRoomBytes, control.DefaultWait
	if err := applyOptions(&c, opts); err != nil {
		return c, err
	}
	err = c.resolveLaw()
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
// It is a ceiling. With or without it, a server whose handlers turn out to queue,
// as for a pool of workers or the processor, admits only what they can finish.
func WithCapacity(perSecond float64) ServerOption {
	return func(c *serverConfig) error {
		c.Capacity = perSecond
		return validCapacity(perSecond)
	}
}

func validCapacity(perSecond float64) error {
	return inRange("capacity", perSecond, control.MinCapacity, control.MaxCapacity)
}

// WithBandwidth limits what the server's handlers write back, in bytes a second, from 1
// to 1e12. Peers share it as they do the capacity: equally or by [WithWeights], however
// many streams each opens, and what one leaves goes to the others. It needs nothing of
// them. A long write is paced as it goes, and its deadline applies as usual.
//
// It counts the application's bytes, and not the few percent that transports add. By
// default there is no limit. See also [ProtocolConfig.ReplyIf].
func WithBandwidth(bytesPerSecond float64) ServerOption {
	return func(c *serverConfig) error {
		c.bandwidth = bytesPerSecond
		return validBandwidth(bytesPerSecond)
	}
}

func validBandwidth(bytesPerSecond float64) error {
	return inRange("bandwidth", bytesPerSecond, 1, control.MaxCapacity)
}

// WithNetworkSize sets N, a rough estimate of the number of peers in the
// network. Its logarithm sets Δ, the time over which the server judges its load,
// so an error of 100× costs a little speed and nothing else. The default is 1,000.
func WithNetworkSize(n int) ServerOption {
	return func(c *serverConfig) error {
		c.Size = control.GivenSize(n)
		return validNetworkSize(n)
	}
}

func validNetworkSize(n int) error { return inRange("network size", n, 1, math.MaxInt) }

// WithMaxHandlers limits the handlers of [PerStream] protocols that run at once,
// in case they hang. Beyond it, messages wait for 10 seconds and are then refused.
// The default is 16,384.
func WithMaxHandlers(n int) ServerOption {
	return func(c *serverConfig) error {
		c.MaxHandlers = n
		return inRange("max handlers", n, 1, math.MaxInt)
	}
}

// WithRoomSize limits the messages in the waiting room. Beyond it, the one that would
// be served last is refused. The default is 4,096.
func WithRoomSize(messages int) ServerOption {
	return func(c *serverConfig) error {
		c.Places = messages
		return inRange("room size", messages, 1, 1<<30)
	}
}

// WithRoomBytes limits the bytes of the messages in the waiting room, in the same way.
// Only those count that the server has had to read for the functions of a
// [ProtocolConfig]; others stay in the transport. The default is 64 MiB.
func WithRoomBytes(bytes int) ServerOption {
	return func(c *serverConfig) error {
		c.Bytes = bytes
		return inRange("room bytes", bytes, 1, math.MaxInt)
	}
}

// WithMaxWait limits how long a message stays in the waiting room. A short time gives
// quick refusals, and zero refuses whatever cannot start at once. The default is a
// minute. A message that holds up a long-lived stream has [ProtocolConfig.MaxHold] instead.
func WithMaxWait(d time.Duration) ServerOption {
	return func(c *serverConfig) error {
		c.MaxWait = d
		return inRange("max wait", d, 0, 24*time.Hour)
	}
}

// WithTracer reports the server's decisions to t.
func WithTracer(t Tracer) ServerOption {
	return func(c *serverConfig) error {
		if c.tracer = t; t == nil {
			return errors.New("congestion: tracer is nil")
		}
		c.Decided = func(ticket *admit.Ticket) { t.Decided(decisionOn(ticket)) }
		return nil
	}
}

// WithWeights makes each peer's share proportional to its weight, which is kept
// within 0.001 to 1,000,000. The function is called concurrently, for every
// message. By default all peers weigh 1. The [Paper] law has no weights.
func WithWeights(weight func(peer.ID) float64) ServerOption {
	return func(c *serverConfig) error {
		if c.Weights = weight; weight == nil {
			return errors.New("congestion: weights function is nil")
		}
		return nil
	}
}

// WithAllowlist exempts peers from policing: however much they have sent, their next
// message is among the first to be served. They are still told their share, and count
// against the capacity.
func WithAllowlist(peers ...peer.ID) ServerOption {
	return func(c *serverConfig) error {
		if c.Allowlist == nil {
			c.Allowlist = make(map[peer.ID]bool)
		}
		for _, p := range peers {
			if err := p.Validate(); err != nil {
				return fmt.Errorf("congestion: allowlist: %w", err)
			}
			c.Allowlist[p] = true
		}
		return nil
	}
}

// WithSubnets gives all peers in a subnet one share between them, since peer IDs
// cost nothing to make. The arguments are prefix lengths, such as 24 and 56. Peers
// behind a relay count under the relay's address. By default each peer has a
// share of its own.
func WithSubnets(ipv4Bits, ipv6Bits int) ServerOption {
	return func(c *serverConfig) error {
		c.Subnets = &admit.Subnets{IPv4Bits: ipv4Bits, IPv6Bits: ipv6Bits}
		return errors.Join(
			inRange("IPv4 subnet prefix", ipv4Bits, 1, 32),
			inRange("IPv6 subnet prefix", ipv6Bits, 1, 128))
	}
}

// WithSketchSize sets the bytes of memory in which the server tracks senders
// that are ahead of their share, between their messages. The default is 48 KiB, which
// holds 3,840.
func WithSketchSize(bytes int) ServerOption {
	return func(c *serverConfig) error {
		c.SketchSize = bytes
		return inRange("sketch size", bytes, control.SketchBucketSize, 1<<30)
	}
}
