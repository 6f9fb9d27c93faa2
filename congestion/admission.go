package congestion

import (
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/control"
)

// decide starts the decision on m, and reports whether it is final already. If
// it is not, m is in the waiting room, and await finishes it.
func (s *Server) decide(m *message) (final bool) {
	m.weight = 1
	if s.config.weights != nil {
		m.weight = control.LimitWeight(s.config.weights(m.from.id))
	}
	now := s.clock.now()
	s.mu.Lock()
	now = s.notBeforeLocked(now)
	m.busy = m.busy || s.workers.full(m)
	s.budget.decide(now, m)
	m.busy = false
	final = m.startAt == now && m.entry == nil && (!s.workers.governs(m) || s.workers.tryStart(now, m, nil))
	if final {
		s.budget.outcomes[m.outcome]++
	}
	s.mu.Unlock()
	return final
}

// await keeps m in the waiting room until the decision on it is final. After a
// timeout it can be called again.
func (s *Server) await(m *message, p patience) error {
	s.waiting.Add(1)
	defer s.waiting.Add(-1)
	var decided <-chan struct{}
	if m.entry != nil {
		decided = m.entry.decided
	}
	now := s.clock.now()
	for ; now < m.startAt && !isClosed(decided); now = s.clock.now() {
		if err := p.wait(m.startAt-now, decided, s.closed); err != nil {
			return err
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if m.entry != nil {
		s.budget.paper.collect(s.notBeforeLocked(now), m)
	}
	if s.workers.governs(m) {
		if err := s.awaitWorkerLocked(m, p); err != nil {
			return err
		}
	}
	m.startAt = s.nowLocked()
	s.budget.outcomes[m.outcome]++
	return nil
}

// trace reports the final decision on m.
func (s *Server) trace(id protocol.ID, m *message) {
	if s.config.tracer != nil {
		s.config.tracer.Decided(Decision{
			Protocol: id, Peer: m.from.id, Outcome: m.outcome, Cost: m.cost, Waited: m.startAt - m.arrivedAt,
		})
	}
}

func (s *Server) surcharge(m *message, cost float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.budget.surcharge(s.nowLocked(), m, cost)
}

func (s *Server) nowLocked() time.Duration { return s.notBeforeLocked(s.clock.now()) }

// notBeforeLocked returns now, or the latest time that the laws have seen if that
// is later: a clock that is read outside the lock seems to go back.
func (s *Server) notBeforeLocked(now time.Duration) time.Duration {
	s.latest = max(s.latest, now)
	return s.latest
}
