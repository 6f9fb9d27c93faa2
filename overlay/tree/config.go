package tree

import (
	"context"
	"fmt"

	"github.com/sluice-p2p/sluice/overlay"
)

const (
	defaultFanOut, minFanOut, maxFanOut = 4, 2, 32
	// maxDepth is the most links between a node and the root.
	maxDepth = 32
)

// Config configures a node of a tree.
type Config struct {
	// Config names the overlay and sets the node's capacity. Its Handler takes
	// the reports, so only the root needs one. The node sets its server's N itself.
	overlay.Config

	// FanOut is the most children that the node takes, from 2 to 32. The
	// default is 4.
	FanOut int

	// OnBroadcast, if set, takes the root's broadcasts, at the root too. It is
	// called like the Handler, under the same rules, and never at the same time.
	OnBroadcast func(ctx context.Context, payload []byte)
}

func (c *Config) fanOut() (int, error) {
	if c.FanOut == 0 {
		return defaultFanOut, nil
	}
	if c.FanOut < minFanOut || c.FanOut > maxFanOut {
		return 0, fmt.Errorf("tree: Config.FanOut must be from %d to %d, got %d", minFanOut, maxFanOut, c.FanOut)
	}
	return c.FanOut, nil
}

// forwarding returns the config of the node that carries both kinds of message.
func (c *Config) forwarding() overlay.Config {
	config := c.Config
	config.Handler = func(ctx context.Context, m overlay.Message) []byte {
		if m.Key == reportKey {
			return c.Handler(ctx, m)
		}
		if c.OnBroadcast != nil {
			c.OnBroadcast(ctx, m.Payload)
		}
		return nil
	}
	return config
}
