package overlay

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/overlay/internal/frame"
)

var (
	// ErrClosed means that the node is leaving or has closed.
	ErrClosed = errors.New("overlay: node is closed")
	// ErrLost means that a request may not have been delivered. The error that
	// wraps it gives the cause.
	ErrLost = errors.New("overlay: message may have been lost")
)

var (
	errNoRoom    = fmt.Errorf("overlay: no room for the message: %w", congestion.ErrOverloaded)
	errNoHandler = errors.New("overlay: the message ends at this node, which has no handler")
)

// errorOf returns what the sender of a request is told of its status.
func errorOf(status frame.Status) error {
	switch status {
	case frame.Delivered:
		return nil
	case frame.Rejected:
		return fmt.Errorf("%w: a node on its way rejected it", ErrLost)
	case frame.TooFar:
		return fmt.Errorf("%w: it did not arrive in %d hops", ErrLost, frame.MaxHops)
	case frame.Expired:
		return context.DeadlineExceeded
	case frame.Shed:
		return errNoRoom
	case frame.ReplyTooLarge:
		return fmt.Errorf("overlay: request was delivered, but its reply is over the limit of %d bytes", MaxPayload)
	default:
		return fmt.Errorf("%w: a link on its way failed", ErrLost)
	}
}
