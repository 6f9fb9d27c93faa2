package congestion

import (
	"math/rand/v2"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// waryTime is how long a sender expects more refusals after one, and how long it
// takes its share for provisional after a time without feedback.
const waryTime = time.Second

// pacer is a sender's side of whichever law the server turns out to run.
type pacer struct {
	share   control.Pacer
	paper   *control.PaperPacer // nil unless the latest feedback was Paper's
	silence time.Duration
	latest  uint64 // the number of the latest turn

	waryUntil, provisionalUntil time.Duration
}

// turn is a pacer's leave to send one message.
type turn struct {
	ping   wire.Ping
	number uint64
	cost   float64 // as the pacer assumed it
}

func newPacer(now time.Duration, params control.PacerParams) pacer {
	return pacer{share: control.NewPacer(now, params), silence: params.Silence}
}

// delay returns the time until the next turn.
func (p *pacer) delay(now time.Duration) time.Duration {
	if p.paper != nil {
		return p.paper.Delay(now)
	}
	return p.share.Delay(now)
}

// rate returns the turns a second.
func (p *pacer) rate(now time.Duration) float64 {
	if p.paper != nil {
		return p.paper.Rate()
	}
	return p.share.Rate(now)
}

// confident reports whether a message sent now is unlikely to be held up long.
// Under Paper no message is, since any ping may be shed; nor for a while after
// one was turned away.
func (p *pacer) confident(now time.Duration) bool {
	return p.paper == nil && now >= p.waryUntil && p.share.Informed(now) && p.share.Rate(now) >= 1
}

func (p *pacer) send(now time.Duration) turn {
	if p.paper != nil {
		return turn{ping: wire.Ping{Probability: uint64(p.paper.Send(now))}}
	}
	t := p.share.Send(now)
	p.latest = t.Number
	return turn{
		ping:   wire.Ping{Rate: t.Rate, Backlogged: t.Backlogged, Stale: t.Stale},
		number: t.Number,
		cost:   t.Cost,
	}
}

// hear applies feedback on the turns up to the given number, which together
// were assumed to cost the given amount.
func (p *pacer) hear(now time.Duration, f *wire.Feedback, number uint64, assumed float64) {
	if f.Round > 0 {
		if p.paper == nil {
			p.paper = control.NewPaperPacer(now, f.Round, p.silence, newRand())
		}
		p.paper.Hear(now, control.Probability(f.Probability), f.Round)
		return
	}
	p.paper = nil
	if !p.share.Informed(now) {
		p.provisionalUntil = now + waryTime
	}
	if f.Refused || f.Held {
		p.waryUntil = now + waryTime
	}
	if f.Charged > 0 {
		p.share.Settle(max(int(f.Count), 1), assumed, f.Charged)
	}
	p.share.Hear(now, number, control.Feedback{Share: f.Share, Refused: f.Refused, Pause: f.Pause})
}

// newRand returns the source of a law's coin tosses. Tests give it fixed seeds.
var newRand = func() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

// classOf indexes state that ordinary and priority messages each have.
func classOf(priority bool) int {
	if priority {
		return 1
	}
	return 0
}
