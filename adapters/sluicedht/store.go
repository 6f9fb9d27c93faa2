package sluicedht

import (
	"context"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
)

// maxLeftBehind limits the stores for one peer whose callers have stopped waiting.
const maxLeftBehind = 1024

// isStore reports whether m brings a record.
func isStore(m *pb.Message) bool {
	return m.GetType() == pb.Message_ADD_PROVIDER || m.GetType() == pb.Message_PUT_VALUE
}

// store sends a request that brings a record, and reads the reply unless that is nil.
//
// On a plain stream the record would be in the transport at once, and arrive whatever
// became of its caller. The DHT counts on that: it sets timeouts of its own, and hides
// failures. So a record that waits for its turn stays in the queue when ctx ends.
func (s *sender) store(ctx context.Context, r *remote, request []byte, reply *pb.Message) error {
	own, cancel := context.WithCancel(context.WithoutCancel(ctx))
	result, abandoned := make(chan error), make(chan struct{})
	s.enter(r.line.peer, false)
	go func() {
		defer cancel()
		err := r.send(own, r.queue.acquireToStore, request, reply)
		s.leave(r, false)
		select {
		case result <- err:
		case <-abandoned:
			r.leftBehind.Add(-1)
		}
	}()

	select {
	case err := <-result:
		return err
	case <-ctx.Done():
	}
	close(abandoned)
	if r.leftBehind.Add(1) > maxLeftBehind || !r.line.paced.Load() {
		cancel()
	} else if reply == nil {
		return nil
	}
	return ctx.Err()
}
