package trial

import (
	"math"
	"slices"
	"time"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// window is the time over which a trial is judged to have settled.
const window = time.Second

// Figures are the outcome of a trial. Unless they say otherwise, they cover the
// measurement.
type Figures struct {
	Load
	// Fairness is Jain's index of the requests served to heavy clients.
	Fairness float64
	// ShareKept is their mean rate, as a part of the max-min fair one.
	ShareKept float64
	// LightDelay is the 99th percentile of what light clients' requests took
	// beyond the round trip and the service time.
	LightDelay time.Duration

	// Answered is the part of honest clients' requests that got an answer in time,
	// and LightAnswered the same for light clients.
	Answered, LightAnswered float64
	// InTime is those answers, as a part of the capacity.
	InTime float64
	// Median and P99 are how long they took, from the call to the answer.
	Median, P99 time.Duration

	// Settled is the time from the event until the load stays near its measured
	// value. One that is later than Setup.Settle shows a load that still wavers.
	Settled time.Duration
	// RefusedEarly is like Refused, from the event to the measurement.
	RefusedEarly float64

	// Memory is the bytes of live heap and stack that the load added to the
	// server's process. It is measured on loopback only.
	Memory int64
}

// Load is what the server did over some time.
type Load struct {
	Used    float64 // requests served, as a part of the capacity
	Refused float64 // as a part of honest clients' attempts
	Held    float64 // the mean number of streams that wait at the server
}

func (p Plan) figures(server serverLog, clients []clientLog) Figures {
	var served []int
	var delays []time.Duration
	var total float64
	for _, c := range clients {
		delays = append(delays, c.Delays...)
		if n := server.Served[c.Peer.String()]; c.Kind == heavy {
			served, total = append(served, n), total+float64(n)
		}
	}
	serviceTime := time.Duration(float64(p.serviceTime()) * p.Workload.slowdown())
	measureFrom := int(p.Settle / tick)
	f := Figures{
		Load:         p.load(server.Readings[measureFrom:]),
		Fairness:     stats.Jain(served),
		ShareKept:    total / float64(max(len(served), 1)) / p.Measure.Seconds() / p.fairShare(p.finalCapacity()),
		LightDelay:   max(stats.Quantile(delays, 0.99)-serviceTime, 0),
		RefusedEarly: p.load(server.Readings[:measureFrom+1]).Refused,
		Memory:       server.Memory,
	}
	f.Settled = p.settled(server.Readings, f.Load)
	if p.Workload.CPU {
		f.Used = server.CoresUsed
	}

	answers, answered := answersTo(clients, heavy, light, passer, punctual)
	f.Answered, f.InTime = answered, float64(len(answers))/p.Measure.Seconds()/p.finalCapacity()
	f.Median, f.P99 = stats.Quantile(answers, 0.5), stats.Quantile(answers, 0.99)
	_, f.LightAnswered = answersTo(clients, light)
	return f
}

// answersTo returns the times of the answers to some kinds of client, and what
// part of their requests that is.
func answersTo(clients []clientLog, kinds ...kind) (answers []time.Duration, answered float64) {
	var failed int
	for _, c := range clients {
		if slices.Contains(kinds, c.Kind) {
			answers, failed = append(answers, c.Answers...), failed+c.Failed
		}
	}
	return answers, float64(len(answers)) / float64(max(len(answers)+failed, 1))
}

// load returns the load from the first of the readings to the last.
func (p Plan) load(readings []tally) Load {
	t := readings[len(readings)-1].minus(readings[0])
	elapsed := float64(len(readings)-1) * tick.Seconds()
	return Load{
		Used:    float64(t.Served) / elapsed / p.finalCapacity(),
		Refused: float64(t.Refused) / float64(max(t.Admitted+t.Refused, 1)),
		Held:    t.HeldSeconds / elapsed,
	}
}

// settled returns the start of the first window from which on all are near the
// steady load.
func (p Plan) settled(readings []tally, steady Load) time.Duration {
	const ticks = int(window / tick)
	first := len(readings) - ticks
	for first > 0 && p.near(p.load(readings[first-1:first+ticks]), steady) {
		first--
	}
	return time.Duration(first) * tick
}

// near allows for the chance variation of a single window, which grows with the
// value.
func (p Plan) near(l, steady Load) bool {
	return math.Abs(l.Used-steady.Used) <= 0.1 &&
		math.Abs(l.Refused-steady.Refused) <= 0.02+steady.Refused/3 &&
		math.Abs(l.Held-steady.Held) <= 0.1*p.finalCapacity()+steady.Held/3
}
