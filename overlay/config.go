package overlay

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/congestion"
)

// Config configures a node. Only Protocol is required.
type Config struct {
	// Protocol names the overlay, as in "/myapp/1.0.0". It is the prefix of the
	// protocol IDs that the node uses, and is the same at every member.
	Protocol protocol.ID

	// Handler takes the messages that end here. Without one they are rejected.
	Handler Handler

	// Merge, if set, combines two payloads with the same key that wait for the
	// same link, so the harder a link is pressed, the more each message on it
	// carries. It should be associative and commutative, and must not change
	// its arguments. It is called concurrently for different links. Requests
	// are never merged, and a result over MaxPayload is not used.
	Merge func(a, b []byte) []byte

	// Server configures the server that admits messages from neighbours, with
	// [congestion.WithCapacity] above all. Without a capacity, a slow handler or
	// link still slows its sources. Weights come from the topology.
	Server []congestion.ServerOption

	// DropAbove, if set, turns congestion control off, for comparison: no
	// sender is paced, and the node drops whatever its neighbours send beyond
	// this many messages a second. It excludes Server, and is set at every
	// member or at none.
	DropAbove float64
}

func (c *Config) validate() error {
	switch {
	case !strings.HasPrefix(string(c.Protocol), "/"):
		return fmt.Errorf("overlay: Config.Protocol must start with a slash, got %q", c.Protocol)
	case !(c.DropAbove >= 0) || math.IsInf(c.DropAbove, 0):
		return fmt.Errorf("overlay: Config.DropAbove must be finite and not negative, got %v", c.DropAbove)
	case c.DropAbove > 0 && len(c.Server) > 0:
		return errors.New("overlay: Config.DropAbove turns control off, so Config.Server must be empty")
	}
	return nil
}
