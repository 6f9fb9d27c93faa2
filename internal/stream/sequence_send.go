package stream

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/pace"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// pass starts a message of the given size whose bytes pass through. Of its length
// prefix, which start begins with, kept bytes were gathered; p has the rest.
func (s *sequence) pass(start []byte, kept, size int, p []byte) (int, error) {
	_, prefix := binary.Uvarint(start)
	turn, err := s.takeTurn(false)
	if err != nil {
		return 0, err
	}
	n, began, err := s.transmit(&turn, &wire.Ping{}, size, start[:prefix], p[prefix-kept:min(len(p), size-kept)])
	if !began {
		return 0, err
	}
	s.gathered.free(s.Scope())
	return prefix - kept + n, err
}

// send sends a whole message in its turn, and again if the server hands it back. It
// returns how much of it the application must not write again. A Delimited message
// that may pass is left for the application to resume, as on a plain stream.
func (s *sequence) send(message []byte, mayPass bool) (taken int, err error) {
	var (
		turn pace.Turn
		ping wire.Ping
	)
	if s.replying = s.config.isReply(message); s.kind != pace.Plain && !s.config.isExempt(message) {
		ping.Priority = s.config.isPriority(message)
		if turn, err = s.takeTurn(ping.Priority); err != nil {
			return 0, err
		}
		s.mu.Lock()
		ping.Refusable = s.config.Confirm && !s.unconfirmed || turn.Shed && !s.stopped && !s.clogged
		s.mu.Unlock()
	}
	prefix := 0
	if mayPass = mayPass && !ping.Refusable; mayPass {
		_, prefix = binary.Uvarint(message)
	}
	n, began, err := s.transmit(&turn, &ping, len(message), message[:prefix], message[prefix:])
	switch {
	case !began:
		return 0, err
	case mayPass:
		return prefix + n, err
	case err == nil:
		err = s.confirm(message)
	}
	if err != nil {
		if keepErr := s.unfinished.write(s.Scope(), message, 0); keepErr != nil {
			s.Reset() // it can be neither finished nor taken back
		}
	}
	return len(message), err
}

// sendGathered sends the message that has been gathered. If that has not begun to
// leave, it stays where it is.
func (s *sequence) sendGathered() error {
	taken, err := s.send(s.gathered.bytes(), false)
	if taken > 0 {
		s.gathered.free(s.Scope())
	}
	return err
}

// resume takes up a message that a timeout has interrupted.
func (s *sequence) resume() error {
	message := s.unfinished.bytes()
	if len(message) == 0 {
		return nil
	}
	n, err := s.writeData(message[len(message)-s.left:])
	if s.left -= n; err == nil {
		err = s.confirm(message)
	}
	if err == nil {
		s.unfinished.free(s.Scope())
	}
	return err
}

// confirm waits for the answer to a message if that is refusable, and sends it again
// until it is admitted. After a timeout, resume can call it again.
func (s *sequence) confirm(message []byte) error {
	for s.refusable {
		s.mu.Lock()
		err := s.awaitAnswersLocked(func() bool { return s.unansweredLocked() == 0 })
		if err == nil && s.unansweredLocked() > 0 {
			err = s.lostAnswerLocked()
		}
		admitted := err == nil && s.refusal == nil
		s.confirming = !admitted
		s.mu.Unlock()
		if s.refusable = !admitted; admitted || err != nil {
			return err
		}

		ping := wire.Ping{Priority: s.config.isPriority(message), Refusable: true}
		turn, err := s.takeTurn(ping.Priority)
		if err == nil {
			_, _, err = s.transmit(&turn, &ping, len(message), nil, message)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// transmit writes a frame for a message of the given size, then prefix, and then data.
// If none of that has left, the turn is given back. Otherwise all of prefix counts as
// written, so that the application cannot go on with a message of another length.
func (s *sequence) transmit(turn *pace.Turn, ping *wire.Ping, size int, prefix, data []byte) (n int, began bool, err error) {
	if s.kind == pace.Plain {
		n, err = s.writeData(data)
		if n > 0 {
			s.left = size - n
		}
		return n, n > 0, err
	}
	ping.Ping, ping.Extended = turn.Ping, true
	s.mu.Lock()
	u, refusal := &s.unanswered[classOf(ping.Priority)], s.refusal
	s.refusal, s.confirming = nil, ping.Refusable
	s.clogged = s.clogged && !s.confirming
	s.expectLocked(turn, ping.Priority)
	s.mu.Unlock()

	before := len(s.frames)
	s.frames = append(wire.Append(s.frames, &wire.Frame{Kind: wire.KindMessage, Length: uint32(size), Ping: *ping}), prefix...)
	own := len(s.frames) - before
	if n, err = s.writeData(data); len(s.frames) < own {
		s.left, s.refusable = size-len(prefix)-n, ping.Refusable
		return n, true, err
	}
	s.frames = s.frames[:len(s.frames)-own]
	s.mu.Lock()
	defer s.mu.Unlock()
	u.count, u.cost = max(u.count-1, 0), u.cost-turn.Cost
	s.refusal, s.confirming = refusal, s.refusable
	s.client.table.Abandon(turn, pace.Unsent)
	return 0, false, err
}

// writeData is writeBehind, within the server's bandwidth if the message is a reply.
func (s *sequence) writeData(data []byte) (written int, err error) {
	server := s.client.server
	if !s.replying || server == nil || !server.bandwidth.Limited() {
		return s.writeBehind(data)
	}
	if s.meter == nil {
		s.meter = server.newMeter(&s.duplex, true)
	}
	for written < len(data) && err == nil {
		// A peer's replies leave one after another, so each frees its writer soon.
		s.meter.ticket.Continues = written > 0
		piece, n := data[written:], 0
		if piece, err = s.meter.pay(piece); err == nil {
			n, err = s.writeBehind(piece)
		}
		written += n
	}
	return written, err
}

// takeTurn waits until the stream's window has room, and then for a turn.
func (s *sequence) takeTurn(priority bool) (pace.Turn, error) {
	s.mu.Lock()
	err := s.awaitAnswersLocked(s.hasRoomLocked)
	s.mu.Unlock()
	req := pace.Request{Destination: s.to, Caller: (*writer)(s)}
	if req.Priority = priority; err != nil {
		return pace.Turn{}, err
	}
	turn, err := s.client.table.Take(&req)
	if err == nil && turn.Kind != s.kind { // this stream shows otherwise
		s.client.table.Learn(req.Destination, s.kind)
		if turn.Kind == pace.Plain {
			return s.client.table.Take(&req)
		}
	}
	return turn, err
}

// hasRoomLocked reports whether another message may go in flight. More would only
// queue where the server cannot see them.
func (s *sequence) hasRoomLocked() bool {
	if s.unansweredLocked() == 0 {
		return true
	}
	a, b := &s.unanswered[0].last, &s.unanswered[1].last
	if s.held {
		return float64(s.unansweredLocked()) < max(a.HeldWindow, b.HeldWindow)
	}
	return float64(s.unansweredLocked()) < cmp.Or(max(a.Window, b.Window), control.BlindWindow)
}

// awaitAnswersLocked waits until enough messages have been answered, or no answer can come.
func (s *sequence) awaitAnswersLocked(enough func() bool) error {
	if enough() {
		return nil
	}
	return s.write.awaitLocked(func() bool {
		s.listenLocked()
		return enough() || s.broken != nil || s.stopped || s.clogged && !s.confirming
	})
}

// probeGap is how often a write that waits for its turn looks for a reset.
const probeGap = time.Second

// writer is a sequence as the table of turns sees it: a wait.Caller.
type writer sequence

// Sleep also ends when the stream has been reset, so that a write fails as soon as
// it would on a plain stream.
func (w *writer) Sleep(d time.Duration, wake, closed <-chan struct{}) error {
	if len(w.frames) > 0 { // the server does not wait long for the first
		_, err := w.writeBehind(nil)
		return err
	}
	if err := w.write.Sleep(min(d, probeGap), wake, closed); err != nil {
		return err
	}
	select {
	case <-wake:
		return nil
	default:
	}
	return w.probeWrite()
}
