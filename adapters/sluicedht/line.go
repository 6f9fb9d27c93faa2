package sluicedht

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
	"github.com/sluice-p2p/sluice/internal/stream"
)

const (
	// replyTimeout is the DHT's own, but runs from a request's admission.
	replyTimeout = 10 * time.Second
	// sendTimeout is the longest that one request can occupy a line. It allows
	// for several of the longest turns that a client takes by default.
	sendTimeout = 5 * time.Minute
	// maxIdle is a little less than the minute after which a DHT resets a stream
	// that has brought it nothing, even if that is its own server's doing. A
	// write on such a stream would spend a turn for nothing.
	maxIdle = 55 * time.Second
	// maxFailedReuses is how often a peer may have dropped the stream before it
	// is taken to want one for each request.
	maxFailedReuses = 3
)

var (
	errSendTimeout = fmt.Errorf("sluicedht: request not served within %v", sendTimeout)
	errIdle        = errors.New("sluicedht: stream went idle before the request was admitted")
)

// line carries one request at a time to a peer. It is not safe for concurrent use.
type line struct {
	host      sluicehost.Host
	peer      peer.ID
	protocols []protocol.ID

	stream       network.Stream // nil until it is needed
	usedAt       time.Time      // when it was opened, or last written
	admittedAt   time.Time      // of the latest request
	failedReuses int
	// carrying means that records may still wait in the stream, where a reset would lose them.
	carrying bool
	// paced means that the latest stream led to a peer with Sluice. Anyone may read it.
	paced atomic.Bool
}

// send sends request in its turn, and reads the reply unless that is nil. Like
// the DHT's own sender it tries twice, since servers may drop a stream between requests.
func (l *line) send(ctx context.Context, request []byte, reply *pb.Message) error {
	ctx, cancel := context.WithTimeoutCause(ctx, sendTimeout, errSendTimeout)
	defer cancel()

	for failures := 0; ; {
		// Opening a stream brings the share, and shows whether the peer is there.
		if err := l.open(ctx); err != nil {
			return causeOf(ctx, err)
		}
		// Waiting here rather than in the write spares the stream if ctx ends.
		if err := l.host.Client().Wait(ctx, l.peer, l.protocols[0]); err != nil {
			return causeOf(ctx, err)
		}
		if err := l.open(ctx); err != nil { // the first may have gone idle
			return causeOf(ctx, err)
		}
		switch err := l.exchange(ctx, request, reply); {
		case err == nil:
			if l.failedReuses += failures; l.failedReuses > maxFailedReuses {
				l.close()
			}
			return nil
		case ctx.Err() == nil && errors.Is(err, errIdle): // no fault of the peer's
		case ctx.Err() == nil && failures == 0:
			failures++
		default:
			return causeOf(ctx, err)
		}
	}
}

// exchange makes one attempt, and drops the stream if that fails.
func (l *line) exchange(ctx context.Context, request []byte, reply *pb.Message) (err error) {
	s, abort := l.stream, l.aborter()
	stop := context.AfterFunc(ctx, abort)
	defer func() {
		if !stop() || err != nil {
			l.drop()
		}
	}()

	start := time.Now()
	idle := time.AfterFunc(maxIdle-start.Sub(l.usedAt), abort)
	if reply == nil { // nothing is timed from its admission, so it need not wait for that
		_, err = stream.WriteUnconfirmed(s, request)
	} else {
		_, err = s.Write(request)
	}
	if !idle.Stop() {
		return errIdle
	} else if err != nil {
		return err
	}
	if l.usedAt, l.carrying = time.Now(), reply == nil && l.paced.Load(); reply == nil {
		return nil
	}
	l.admittedAt = l.usedAt
	if err := readReply(s, reply); err != nil {
		return err
	}
	// Anything longer was throttling, and would keep the peer out of the routing table.
	if latency := time.Since(start); latency < replyTimeout {
		l.host.Peerstore().RecordLatency(l.peer, latency)
	}
	return nil
}

func readReply(s network.Stream, reply *pb.Message) error {
	timeout := time.AfterFunc(replyTimeout, func() { s.Reset() })
	r := msgio.NewVarintReaderSize(s, network.MessageSizeMax)
	data, err := r.ReadMsg()
	defer r.ReleaseMsg(data)
	switch {
	case !timeout.Stop():
		return dht.ErrReadTimeout
	case err != nil:
		return err
	}
	return pb.Unmarshal(data, reply)
}

// causeOf blames ctx for err, if ctx has ended.
func causeOf(ctx context.Context, err error) error {
	switch {
	case errors.Is(context.Cause(ctx), errSendTimeout):
		return errSendTimeout
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return err
}

// open makes sure of a stream with time left for a request.
func (l *line) open(ctx context.Context) (err error) {
	if time.Since(l.usedAt) > maxIdle-replyTimeout {
		l.close()
	}
	if l.stream == nil {
		l.stream, err = l.host.NewStream(ctx, l.peer, l.protocols...)
		l.usedAt, l.carrying = time.Now(), false
		l.paced.Store(stream.IsPaced(l.stream))
	}
	return err
}

// aborter returns a function that ends the stream and any call on it, and does not block.
func (l *line) aborter() func() {
	s := l.stream
	if !l.carrying {
		return func() { s.Reset() }
	}
	return func() {
		_ = s.SetDeadline(time.Now()) // without deadlines, closing ends the call
		go closeStream(s)
	}
}

// close does not wait, since closing waits for a peer that has yet to answer.
func (l *line) close() {
	if l.stream != nil {
		go closeStream(l.stream)
		l.stream = nil
	}
}

// closeStream never resets s. Close releases it even if it fails.
func closeStream(s network.Stream) { _ = s.Close() }

func (l *line) drop() {
	if l.stream != nil {
		l.aborter()()
		l.stream = nil
	}
}
