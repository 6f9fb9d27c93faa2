package hostcompat

import (
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// A stream has no call that tells whether it has been reset. These probes find
// out without moving a byte or blocking. Each needs its half of the stream to
// itself, and leaves that half's deadline in the past.

var longAgo = time.Unix(1, 0)

// ProbeRead returns an error if what the peer sent on s is void: the stream has
// been reset, or the connection lost.
func ProbeRead(s network.Stream) error {
	if s.Conn().IsClosed() {
		return network.ErrReset
	}
	if !hasDeadlines(s) || s.SetReadDeadline(longAgo) != nil {
		return nil
	}
	if _, err := s.Read(nil); err != io.EOF && !IsTimeout(err) { //nolint:errorlint // a lost connection wraps it
		return err
	}
	return nil
}

// ProbeWrite returns an error if the peer would take no more bytes, and reports whether
// that shows a reset. One that follows a half-close shows on this side only, and only
// under yamux: in QUIC it is the same as a close.
func ProbeWrite(s network.Stream) (reset bool, err error) {
	if !hasDeadlines(s) || s.SetWriteDeadline(longAgo) != nil {
		return false, nil
	}
	var probe []byte
	if IsYamux(s) { // which does not look at the stream for an empty write
		probe = []byte{0}
	}
	if _, err = s.Write(probe); !errors.Is(err, network.ErrReset) {
		return false, nil
	}
	return probe != nil, err
}

// hasDeadlines is false for mocknet, which names no transport and only pretends to have them.
func hasDeadlines(s network.Stream) bool { return s.Conn().ConnState().Transport != "" }

// IsYamux reports whether s is a yamux stream.
func IsYamux(s network.Stream) bool { return s.Conn().ConnState().StreamMultiplexer == "/yamux/1.0.0" }

// IsTimeout reports whether err is from a deadline. The end of an idle connection
// calls itself a timeout too.
func IsTimeout(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout() && !errors.Is(err, net.ErrClosed) && !errors.Is(err, network.ErrReset)
}

// Close closes s. It is no failure that the peer closed first, though QUIC says so,
// with an error that has no type.
func Close(s network.Stream) error {
	err := s.Close()
	if err != nil && strings.HasPrefix(err.Error(), "close called for canceled stream") {
		return nil
	}
	return err
}
