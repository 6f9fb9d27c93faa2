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
	now = s.budget.notBefore(now)
	s.budget.decide(now, m)
	if final = m.startAt == now && m.entry == nil; final {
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
	m.startAt = s.budget.notBefore(now)
	if m.entry != nil {
		s.budget.paper.collect(m.startAt, m)
	}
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
	s.budget.surcharge(s.budget.notBefore(s.clock.now()), m, cost)
}

// notBefore returns now, or the latest time that the budget has seen if that is
// later. The clock is read outside the lock, so readings arrive out of order.
func (b *budget) notBefore(now time.Duration) time.Duration {
	b.latest = max(b.latest, now)
	return b.latest
}
