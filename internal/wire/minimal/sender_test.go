package minimal

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

var errRefused = errors.New("refused")

// sender follows rules 1 to 4 of docs/wire.md and no others. It speaks one
// protocol to one server, so it is the one state of rule 1.
type sender struct {
	host    host.Host
	server  peer.ID
	id      protocol.ID
	unpaced bool          // breaks rules 2 and 3, as a control
	head    chan struct{} // held by the caller whose turn is next
	changed chan struct{} // wakes that caller on feedback

	mu             sync.Mutex
	burst          int // messages that may leave at once, until the first feedback
	cost, share    float64
	charged, count float64   // in all
	last, resume   time.Time // the latest start, and the end of any pause
}

func newSender(h host.Host, server peer.ID, id protocol.ID) *sender {
	return &sender{
		host: h, server: server, id: id, burst: 8, cost: 1, share: 10,
		head: make(chan struct{}, 1), changed: make(chan struct{}, 1),
	}
}

// call sends a message and returns the reply. Only a refusal is repeated (rule 4).
func (s *sender) call(ctx context.Context, message []byte) ([]byte, error) {
	for {
		s.head <- struct{}{}
		for wait := s.take(); wait > 0 && ctx.Err() == nil; wait = s.take() {
			select {
			case <-time.After(wait):
			case <-s.changed:
			case <-ctx.Done():
			}
		}
		<-s.head
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if reply, err := s.exchange(ctx, message); !errors.Is(err, errRefused) {
			return reply, err
		}
	}
}

// take takes a turn if one has come, or says how long until it does (rules 2 and 3).
func (s *sender) take() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	silent := time.Since(s.last).Seconds()
	wait := min(max(s.cost/s.share-silent, time.Until(s.resume).Seconds()), 60-silent)
	if wait > 0 && s.burst == 0 && !s.unpaced {
		return time.Duration(math.Ceil(wait * 1e9))
	}
	s.last, s.burst = time.Now(), max(s.burst-1, 0)
	return 0
}

func (s *sender) exchange(ctx context.Context, message []byte) ([]byte, error) {
	stream, err := s.host.NewStream(ctx, s.server, "/sluice/1.0.0"+s.id, s.id)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Reset() })()
	plain := stream.Protocol() == s.id
	if !plain {
		single := [2 + 25]byte{0x01, 25} // with a ping of zeros
		message = append(single[:], message...)
	}
	// A write that fails may mean a refusal, so the reads decide.
	_, _ = stream.Write(message)
	_ = stream.CloseWrite()
	for decided := false; !plain; {
		var f [2 + 255]byte
		if _, err = io.ReadFull(stream, f[:2]); err == nil {
			_, err = io.ReadFull(stream, f[2:2+int(f[1])])
		} else if decided && errors.Is(err, io.EOF) {
			return nil, nil // the handler wrote nothing
		}
		switch kind, size, body := f[0], f[1], f[2:]; {
		case err != nil:
			return nil, err
		case kind == 0x12 && size <= 126 && decided:
			plain = true
		case kind != 0x11 || size < 49 || size > 126 || !s.hear(body):
			stream.ResetWithError(0x1004)
			return nil, errors.New("malformed frame")
		case body[0]&0x01 != 0:
			return nil, errRefused
		default:
			decided = decided || binary.BigEndian.Uint32(body[5:]) > 0
		}
	}
	return io.ReadAll(stream)
}

// hear applies the body of a Feedback, unless a value that it needs is out of range.
func (s *sender) hear(body []byte) bool {
	count, pause := binary.BigEndian.Uint32(body[5:]), time.Duration(binary.BigEndian.Uint64(body[17:]))
	charged := math.Float64frombits(binary.BigEndian.Uint64(body[9:]))
	share := math.Float64frombits(binary.BigEndian.Uint64(body[25:]))
	if valid := pause >= 0 && min(charged, share) >= 0 && max(charged, share) <= math.MaxFloat64; !valid {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.burst, s.share, s.resume = 0, share, time.Now().Add(pause)
	if charged > 0 { // a refusal charges nothing
		s.charged, s.count = s.charged+charged, s.count+float64(count)
		s.cost = s.charged / max(s.count, 1)
	}
	select {
	case s.changed <- struct{}{}:
	default:
	}
	return true
}
