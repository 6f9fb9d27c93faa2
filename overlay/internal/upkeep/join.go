package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

const (
	// RetryInterval is the pause between attempts to find a place.
	RetryInterval = 250 * time.Millisecond
	// joinTimeout is the longest that a node tries to join.
	joinTimeout = time.Minute
)

// Join connects to a member, and repeats attempt until it succeeds. A member
// that cannot be reached, or that runs another protocol, is an error at once.
func (s *Service) Join(ctx context.Context, member peer.AddrInfo, attempt func(context.Context) error) error {
	if member.ID == s.host.ID() {
		return fmt.Errorf("member %s is this host itself", member.ID)
	}
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	if err := s.connect(ctx, member); err != nil {
		return fmt.Errorf("member is unreachable: %w", err)
	}
	for {
		err := attempt(ctx)
		if err == nil {
			return nil
		}
		if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) && !s.spokenBy(member.ID) {
			return fmt.Errorf("%s is not a member: it does not speak %s", member.ID, s.id)
		}
		if sleep(ctx, RetryInterval) != nil {
			return fmt.Errorf("found no place: %w (last attempt: %w)", ctx.Err(), err)
		}
	}
}

func (s *Service) spokenBy(p peer.ID) bool {
	id, err := s.host.Peerstore().FirstSupportedProtocol(p, s.id)
	return err == nil && id != ""
}
