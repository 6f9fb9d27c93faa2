package sluicedht

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/sluice-p2p/sluice/adapters/sluicehost"
)

// sender sends a DHT's requests: to each peer one at a time, on a stream that it
// reuses. The DHT's own sender does that too, but it cannot cancel a write that
// waits for its turn, and it serves callers in order until all of them are late.
type sender struct {
	host      sluicehost.Host
	protocols []protocol.ID
	err       error // why the protocols are not governed

	mu    sync.Mutex
	peers map[peer.ID]*remote // those with callers or an open stream
}

// remote is a sender's state for one peer.
type remote struct {
	queue      queue
	line       *line        // belongs to the head of the queue
	leftBehind atomic.Int32 // stores that go on without their callers

	// These are guarded by the sender's mu.
	callers      int
	probing      bool
	disconnected bool
}

func newSender(h sluicehost.Host, ids []protocol.ID) *sender {
	s := &sender{host: h, protocols: ids, peers: make(map[peer.ID]*remote)}
	if h == nil {
		s.err = errNilHost
		return s
	}
	for _, id := range ids {
		s.err = errors.Join(s.err, h.Govern(id, protocolConfig))
	}
	return s
}

func (s *sender) SendRequest(ctx context.Context, p peer.ID, request *pb.Message) (*pb.Message, error) {
	reply := new(pb.Message)
	if err := s.send(ctx, p, request, reply); err != nil {
		return nil, err
	}
	return reply, nil
}

func (s *sender) SendMessage(ctx context.Context, p peer.ID, message *pb.Message) error {
	return s.send(ctx, p, message, nil)
}

// send sends m, and reads the reply unless that is nil.
func (s *sender) send(ctx context.Context, p peer.ID, m, reply *pb.Message) error {
	if err := cmp.Or(s.err, ctx.Err()); err != nil {
		return err
	}
	request, err := proto.MarshalOptions{}.MarshalAppend(binary.AppendUvarint(nil, uint64(proto.Size(m))), m)
	if err != nil {
		return fmt.Errorf("sluicedht: encoding request: %w", err)
	}
	r, probing := s.enter(p, isProbe(p, m))
	defer s.leave(r, probing)
	switch {
	case probing:
		return probe(ctx, s.newLine(p), request, reply)
	case isStore(m):
		return s.store(ctx, r, request, reply)
	}
	return r.send(ctx, r.queue.acquire, request, reply)
}

// send uses the line, once acquire has brought the caller to the head of the queue.
func (r *remote) send(ctx context.Context, acquire func(context.Context) error, request []byte, reply *pb.Message) error {
	if err := acquire(ctx); err != nil {
		return err
	}
	defer r.queue.release()
	return r.line.send(ctx, request, reply)
}

func (s *sender) newLine(p peer.ID) *line {
	return &line{host: s.host, peer: p, protocols: s.protocols}
}

// enter counts a caller in. Only one at a time gets to probe, so that lookups
// that resemble probes cannot open a stream each.
func (s *sender) enter(p peer.ID, wantsProbe bool) (r *remote, probing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r = s.peers[p]; r == nil {
		r = &remote{line: s.newLine(p)}
		s.peers[p] = r
	}
	r.callers++
	probing = wantsProbe && !r.probing
	r.probing = r.probing || probing
	return r, probing
}

func (s *sender) leave(r *remote, probing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.callers--
	r.probing = r.probing && !probing
	s.forgetLocked(r)
}

func (s *sender) OnDisconnect(_ context.Context, p peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.peers[p]; r != nil {
		r.disconnected = true
		s.forgetLocked(r)
	}
}

// forgetLocked drops r if it is of no more use.
func (s *sender) forgetLocked(r *remote) {
	if r.callers == 0 && (r.disconnected || r.line.stream == nil) {
		r.line.drop()
		delete(s.peers, r.line.peer)
	}
}
