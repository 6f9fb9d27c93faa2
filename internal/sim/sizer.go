package sim

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"

	"github.com/sluice-p2p/sluice/internal/control"
)

// sizer runs the size estimator, and keeps the server tuned to it.
type sizer struct {
	estimator control.SizeEstimator
	server    server
	fixed     int                // Δ, or zero if it follows N
	distances []control.Distance // by client; nil if N is given
	played    uint64             // the rounds that the estimator has seen
	tunedTo   float64
}

func newSizer(c Config, most int, server server, rng *rand.Rand) sizer {
	s := sizer{server: server, fixed: c.Window}
	switch c.Estimator {
	case Nearest:
		s.estimator = new(control.NearestSize)
	case Table:
		s.estimator = new(control.TableSize)
	default:
		s.estimator = control.GivenSize(c.NetworkSize)
	}
	if c.Estimator != Given {
		self := binary.BigEndian.AppendUint64(nil, rng.Uint64())
		s.distances = make([]control.Distance, most)
		for client := range s.distances {
			s.distances[client] = control.DistanceBetween(self, binary.BigEndian.AppendUint64(nil, rng.Uint64()))
		}
	}
	s.tune()
	return s
}

// observe shows the estimator the pings that got through in a round.
func (s *sizer) observe(round uint64, pings []ping) {
	if s.distances == nil {
		return
	}
	s.estimator.Advance(round + 1 - s.played)
	s.played = round + 1
	for i := range pings {
		s.estimator.Observe(s.distances[pings[i].client])
	}
	s.tune()
}

func (s *sizer) corrupt(round uint64, rng *rand.Rand) {
	s.played = round
	s.estimator.Scramble(rng)
	s.tune()
}

func (s *sizer) tune() {
	if size := s.estimator.Size(); size != s.tunedTo {
		s.tunedTo = size
		s.server.tune(s.window(), s.estimator.Floor())
	}
}

func (s *sizer) window() int { return cmp.Or(s.fixed, control.DefaultWindow(s.tunedTo)) }
