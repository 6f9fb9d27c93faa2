package trial

import (
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

// tick is the time between two readings of the meter.
const tick = 250 * time.Millisecond

// cue starts a trial.
type cue struct {
	Start    time.Time
	Flooders []peer.ID
}

// serverLog is what the server saw.
type serverLog struct {
	// Readings has one for each tick, from the event to the end.
	Readings []tally
	// Served counts the requests of the measurement, by peer ID as text.
	Served map[string]int
	// Memory is in bytes, and zero unless the server had a process to itself.
	Memory int64
}

// server is the backend behind a contender.
type server struct {
	plan    Plan
	meter   *meter
	backend *backend
}

func newServer(p Plan, h host.Host) (*server, error) {
	c, err := contender.Named(p.Contender)
	if err != nil {
		return nil, err
	}
	m := newMeter()
	s := &server{plan: p, meter: m, backend: newBackend(p, m)}
	return s, c.Serve(meteredHost{h, m}, p.facts(), s.backend.handle)
}

// play returns at the end of the trial.
func (s *server) play(c cue) (log serverLog) {
	s.meter.markFlooders(c.Flooders)
	for at := leadIn; at <= s.plan.end(); at += tick {
		time.Sleep(time.Until(c.Start.Add(at)))
		log.Readings = append(log.Readings, s.meter.read())
		switch at {
		case leadIn:
			s.backend.slowDown(s.plan.Workload.slowdown())
		case s.plan.measureFrom():
			s.meter.takeServed()
		}
	}
	log.Served = s.meter.takeServed()
	return log
}
