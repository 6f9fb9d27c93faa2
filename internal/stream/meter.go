package stream

import (
	"cmp"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/hostcompat"
	"github.com/sluice-p2p/sluice/internal/wait"
)

// meter pays for what a stream writes, out of a server's bandwidth. It is the
// admit.Sender of its own ticket, and belongs to the user of the write half.
type meter struct {
	stream    *duplex
	bandwidth *admit.Bandwidth
	ticket    admit.Ticket
	// offTheClock means that the write deadline moves on by the time spent waiting.
	offTheClock bool
	failure     error
}

func (srv *Server) newMeter(d *duplex, offTheClock bool) *meter {
	m := &meter{stream: d, bandwidth: srv.bandwidth, offTheClock: offTheClock}
	srv.room.Identify(&m.ticket, d.Conn())
	m.ticket.Priority = d.config.Priority
	return m
}

// pay returns the start of p, once that may be written.
func (m *meter) pay(p []byte) ([]byte, error) {
	n, err := m.bandwidth.Pay(&m.ticket, len(p), m)
	if n == 0 {
		return nil, cmp.Or(err, m.failure)
	}
	if d := m.stream; m.offTheClock && m.ticket.Waited > 0 {
		d.mu.Lock()
		defer d.mu.Unlock()
		if !d.write.deadline.IsZero() {
			d.write.deadline = d.write.deadline.Add(m.ticket.Waited)
			_ = d.write.apply(d.write.deadline) // fails only if the write will
		}
	}
	return p[:n], nil
}

func (m *meter) Sleep(d time.Duration, wake, closed <-chan struct{}) error {
	if m.offTheClock {
		m.failure = wait.Sleep(d, nil, wake, closed) // Probe finds a close or a reset
	} else {
		m.failure = m.stream.write.Sleep(d, wake, closed)
	}
	return m.failure
}

func (m *meter) Probe() (listening bool, err error) {
	m.failure = m.stream.probeWrite()
	return true, m.failure
}

func (*meter) Notify(control.Feedback) {}
func (*meter) Crowded() bool           { return false }

// probeWrite returns the error that a write would meet. Its caller has the write half.
func (d *duplex) probeWrite() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.write.err != nil:
		return d.write.err
	case d.Conn().IsClosed():
		return network.ErrReset
	case !d.written: // the host may have yet to negotiate, and that cannot outlive a timeout
		return nil
	}
	_, err := hostcompat.ProbeWrite(d.Stream)
	_ = d.write.apply(d.write.deadline)
	return err
}
