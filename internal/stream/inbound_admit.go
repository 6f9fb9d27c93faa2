package stream

import (
	"cmp"
	"errors"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// errRefused is the room's refusal of the current message. Handlers do not see it.
var errRefused = errors.New("refused")

// begin starts on a message. It is paced if its sender hears feedback on it.
func (s *inbound) begin(ping *wire.Ping, counted, paced bool) {
	s.ping, s.counted = *ping, counted
	t := &s.ticket
	t.Ping, t.Timeout, t.Paced, t.Refusable = ping.Ping, ping.Timeout, paced, ping.Refusable
	t.Cost, t.OwnStream, t.Stalled, t.MaxHold = 1, false, false, cmp.Or(s.config.MaxHold, control.Never)
}

// classify prices the current message, which is nil if it cannot be seen whole.
func (s *inbound) classify(message []byte) {
	t := &s.ticket
	t.Priority = s.config.Priority || s.config.isPriority(message)
	t.Cost, t.Bytes = s.config.costOf(message, s.ping.Cost), len(message)
}

// admit takes the current message through the room. After a timeout it can be called again.
func (s *inbound) admit() error {
	t, from := &s.ticket, (*remote)(s)
	if err := s.server.room.Admit(t, from); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case t.Verdict == control.Admitted:
		s.job = t.Job
		s.tellLocked(&t.Feedback, s.counted, t.Cost)
		return nil
	case t.Verdict == control.Gone:
		return cmp.Or(s.read.err, error(errReadClosed))
	case t.Refusable || t.OwnStream && s.counted:
		s.tellLocked(&t.Feedback, true, 0)
	}
	return errRefused
}

// advise answers a ping that no admission follows.
func (s *inbound) advise() {
	s.server.room.Advise(&s.ticket)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tellLocked(&s.ticket.Feedback, s.counted, 0)
}

// tellLocked sends feedback on the current message, if its sender hears any.
func (s *inbound) tellLocked(f *control.Feedback, answers bool, charged float64) {
	if !s.ticket.Paced {
		return
	}
	s.latest = wire.Feedback{
		Feedback: *f, Priority: s.ping.Priority, Charged: charged,
		Budget: s.server.budget + uint32(classOf(s.ticket.Priority)),
	}
	if answers {
		s.latest.Count = 1
	}
	if !s.extended {
		s.latest.Held, s.latest.Recheck = false, 0
	}
	s.answerLocked(&s.latest)
}

// charge raises the cost of the latest admitted message to cost.
func (s *inbound) charge(cost float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.latest
	f.Refused, f.Count, f.Charged = false, 0, s.server.room.Charge(&s.job, cost)
	if f.Charged > 0 && f.Budget != 0 {
		s.answerLocked(&f)
	}
}

// remote is an inbound as the room sees it: an admit.Sender. Whoever calls its
// methods has the read half.
type remote inbound

func (r *remote) Sleep(d time.Duration, wake, closed <-chan struct{}) error {
	return r.read.Sleep(d, wake, closed)
}

func (r *remote) Crowded() bool { return hostcompat.Crowded(r.server.resources, r.Stream) }

func (r *remote) Notify(f control.Feedback) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := (*inbound)(r); s.extended {
		s.tellLocked(&f, false, 0)
	}
}

func (r *remote) Probe() (listening bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = hostcompat.ProbeRead(r.Stream)
	_ = r.read.apply(r.read.deadline)
	if listening = true; err == nil && r.write.user == nobody {
		reset, writeErr := hostcompat.ProbeWrite(r.Stream)
		_ = r.write.apply(r.write.deadline)
		if listening = writeErr == nil; reset {
			err = writeErr
		}
	}
	r.read.endLocked(err)
	return listening, err
}
