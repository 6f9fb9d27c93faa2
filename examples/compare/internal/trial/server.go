package trial

import (
	"runtime"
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
	// CoresUsed is the part of the cores' time that went into requests, and zero
	// unless they are the workers.
	CoresUsed float64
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
	var cores coreReading
	for at := leadIn; at <= s.plan.end(); at += tick {
		time.Sleep(time.Until(c.Start.Add(at)))
		log.Readings = append(log.Readings, s.meter.read())
		if s.plan.Workload.CPU && (at+tick == s.plan.measureFrom() || at+tick == s.plan.end()) {
			go runtime.GC() // for readCores; on busy cores it takes seconds to return
		}
		switch at {
		case leadIn:
			s.backend.slowDown(s.plan.Workload.slowdown())
		case s.plan.measureFrom():
			s.meter.takeServed()
			cores = readCores(s.meter.read().Served)
		}
	}
	log.Served = s.meter.takeServed()
	if s.plan.Workload.CPU {
		log.CoresUsed = readCores(s.meter.read().Served).usedSince(cores, s.plan.serviceTime())
	}
	return log
}
