package congestion

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

const (
	// priorityPart is how much of the capacity priority messages can take, so
	// that a flood of them leaves something for the rest.
	priorityPart = 0.8
	// prioritySketchPart is the size of their sketch, relative to the main one.
	prioritySketchPart = 6
	// maxShareWindow bounds a Δ that options made absurd.
	maxShareWindow = time.Hour
)

// budget divides a server's capacity. Server.mu guards it.
type budget struct {
	config   *serverConfig
	self     peer.ID
	id       uint32 // on the wire; even, and priority messages have id+1
	capacity float64

	size    control.SizeEstimator
	given   bool          // size needs no pings
	sizedAt time.Duration // when size was last advanced
	window  int           // Δ

	// Ordinary messages go to share or to paper, whichever is not nil.
	share    *control.Governor
	paper    *rounds
	priority *control.Governor // nil until it is needed

	outcomes [3]uint64 // by Outcome
}

// message is a message at the server, from its arrival to the decision on it.
type message struct {
	from     *sender
	ping     wire.Ping
	cost     float64
	weight   float64
	priority bool // in the server's judgement, whatever the ping says
	stock    bool // its sender hears no feedback, and nobody waits in its place
	busy     bool // the handlers can take no more

	stalled   time.Duration // see control.Request
	arrivedAt time.Duration
	startAt   time.Duration // the end of its time in the waiting room
	outcome   Outcome
	feedback  wire.Feedback
	entry     *roundEntry // not nil while the Paper law has yet to decide
	job       job         // its place among the workers, if they are limited
}

// light reports whether m's sender says that it wants less than its share.
func (m *message) light() bool { return !m.stock && !m.ping.Backlogged }

// describe fills in what the governor needs to know of m.
func (m *message) describe(r *control.Request) {
	r.Ping = control.Ping{Rate: m.ping.Rate, Backlogged: m.ping.Backlogged, Stale: m.ping.Stale}
	r.Sender, r.Trusted = m.from.key, m.from.trusted
	r.Cost, r.Weight, r.Stock, r.Busy = m.cost, m.weight, m.stock, m.busy
	r.Stalled = m.stalled
}

func (b *budget) init(config *serverConfig, self peer.ID) (err error) {
	*b = budget{
		config:   config,
		self:     self,
		id:       (1 + rand.Uint32N(1<<31-1)) << 1,
		capacity: cmp.Or(config.capacity, maxCapacity),
		window:   config.windowFor(config.size.Size()),
	}
	if config.law == Paper {
		if b.paper, err = newRounds(*config.paper, b.window, b.capacity); err != nil {
			return err
		}
	} else {
		b.share = control.NewGovernor(b.shareParams(1), control.MaxWait, control.NewSketch(config.sketchSize))
	}
	b.setSize(config.size)
	return nil
}

// decide puts m before the law.
func (b *budget) decide(now time.Duration, m *message) {
	if !b.given {
		b.observe(now, m.from.id)
	}
	m.arrivedAt = now
	m.feedback = wire.Feedback{Budget: b.id, Count: 1, Charged: m.cost, Priority: m.ping.Priority}
	switch {
	case m.priority:
		m.feedback.Budget++
		if b.govern(now, b.priorityGovernor(), m); m.outcome == Admitted {
			b.yield(now, m.cost)
		}
	case b.paper != nil:
		b.paper.offer(now, m)
	default:
		b.govern(now, b.share, m)
	}
}

func (b *budget) govern(now time.Duration, g *control.Governor, m *message) {
	var r control.Request
	m.describe(&r)
	v := g.Admit(now, &r)
	m.outcome, m.startAt, m.feedback.Share = Outcome(v.Outcome), now, v.Share
	if m.outcome == Admitted {
		m.startAt += v.Wait
	} else {
		m.feedback.Refused, m.feedback.Pause, m.feedback.Charged = true, v.Wait, v.Cost
	}
}

// surcharge adds cost to the admitted message m.
func (b *budget) surcharge(now time.Duration, m *message, cost float64) {
	var r control.Request
	m.describe(&r)
	switch {
	case m.priority:
		b.priority.Surcharge(now, &r, cost)
		b.yield(now, cost)
	case b.paper != nil:
		b.yield(now, cost)
	default:
		b.share.Surcharge(now, &r, cost)
	}
}

// yield takes capacity from ordinary messages.
func (b *budget) yield(now time.Duration, cost float64) {
	if b.paper != nil {
		b.paper.gate.Occupy(now, cost)
	} else {
		b.share.Yield(now, cost)
	}
}

func (b *budget) priorityGovernor() *control.Governor {
	if b.priority == nil {
		sketch := control.NewSketch(b.config.sketchSize / prioritySketchPart)
		b.priority = control.NewGovernor(b.shareParams(priorityPart), control.MaxWait, sketch)
	}
	return b.priority
}

func (b *budget) setCapacity(capacity float64) {
	b.capacity = capacity
	b.retune()
}

func (b *budget) setSize(size control.SizeEstimator) {
	b.size = size
	_, b.given = size.(control.GivenSize)
	b.retune()
}

// observe shows a sender to the size estimator.
func (b *budget) observe(now time.Duration, id peer.ID) {
	// The estimators count in the paper's rounds, which hold σ messages.
	before, round := b.size.Size(), b.config.round
	if b.paper != nil {
		round = b.paper.length
	} else {
		round = max(round, time.Duration(float64(control.DefaultPaperParams().Slots)/b.capacity*float64(time.Second)))
	}
	passed := max(now-b.sizedAt, 0) / round
	b.sizedAt += passed * round
	b.size.Advance(uint64(passed))
	b.size.Observe(control.DistanceBetween([]byte(b.self), []byte(id)))
	if b.size.Size() != before {
		b.retune()
	}
}

// retune brings the laws up to date with the capacity and N.
func (b *budget) retune() {
	b.window = b.config.windowFor(b.size.Size())
	if b.paper != nil {
		b.paper.tune(b.window, b.size.Floor(), b.capacity)
	} else {
		b.share.SetParams(b.shareParams(1))
	}
	if b.priority != nil {
		b.priority.SetParams(b.shareParams(priorityPart))
	}
}

// shareParams returns the Share law's parameters for a part of the capacity.
func (b *budget) shareParams(part float64) control.ShareParams {
	rounds, round := b.window, b.config.round
	if b.config.law == Paper { // for priority messages: the options are not about them
		rounds, round = shareWindow(b.size.Size()), control.ShareRound
	}
	window := time.Duration(min(float64(rounds)*float64(round), float64(maxShareWindow)))
	return control.DefaultShareParams(part*b.capacity, window)
}

func (b *budget) stats(now time.Duration) ServerStats {
	s := ServerStats{
		Admitted: b.outcomes[Admitted], Refused: b.outcomes[Refused], Policed: b.outcomes[Policed],
		Capacity: b.capacity, NetworkSize: b.size.Size(),
	}
	if b.paper != nil {
		s.Load, s.Share = b.paper.rates(now)
	} else {
		s.Load, s.Share = b.share.Load(now), b.share.Share(now)
	}
	s.Senders = s.Load / s.Share
	return s
}
