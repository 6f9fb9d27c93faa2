// Package admission times one admission decision of Sluice beside those of
// other limiters.
package admission

import (
	"fmt"
	"hash/maphash"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/failsafe-go/failsafe-go/ratelimiter"
	"golang.org/x/time/rate"

	"github.com/sluice-p2p/sluice/internal/backoff"
	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	// capacity is more than any loop can offer, so that every decision admits.
	capacity = 1e9
	// senders is how many peers the decisions are about, in turn.
	senders = 2048
	// idLength is the length of an Ed25519 peer ID, in bytes.
	idLength = 38
	// window is Δ at about the default network size.
	window = 400 * time.Millisecond
)

// decide reports whether a limiter admits a message of the given sender, which
// is below senders. It is safe for concurrent use.
type decide func(sender int) bool

type limiter struct {
	name, title string
	build       func() decide
}

// limiters starts with the yardstick.
var limiters = []limiter{
	{"rate", "x/time/rate `Allow`", newAllow},
	{"sluice", "Sluice", newGovernor},
	{"failsafe-rate", "failsafe-go rate limiter", newFailsafeRate},
	{"failsafe-adaptive", "failsafe-go adaptive limiter", newFailsafeAdaptive},
}

// newGovernor wraps Governor.Admit in what a Server must add, and the others
// include: a clock, a lock and, for policing, a hash of the peer ID.
func newGovernor() decide {
	ids := make([]string, senders)
	for i := range ids {
		ids[i] = fmt.Sprintf("%0*d", idLength, i)
	}
	governor := control.NewGovernor(
		control.DefaultShareParams(capacity, window), control.MaxWait, control.NewSketch(control.SketchSize))
	seed, start := maphash.MakeSeed(), time.Now()
	var mu backoff.Mutex
	var latest time.Duration
	return func(sender int) bool {
		request := control.Request{Sender: maphash.String(seed, ids[sender]), Cost: 1, Weight: 1}
		now := time.Since(start)
		mu.Lock()
		latest = max(latest, now)
		verdict := governor.Admit(latest, &request)
		mu.Unlock()
		return verdict.Outcome == control.Admitted
	}
}

func newAllow() decide {
	l := rate.NewLimiter(capacity, capacity)
	return func(int) bool { return l.Allow() }
}

func newFailsafeRate() decide {
	l := ratelimiter.NewBursty[struct{}](capacity, time.Second)
	return func(int) bool { return l.TryAcquirePermit() }
}

// newFailsafeAdaptive also times giving the permit back, which is where it learns.
func newFailsafeAdaptive() decide {
	l := adaptivelimiter.NewBuilder[struct{}]().WithLimits(capacity, capacity, capacity).Build()
	return func(int) bool {
		permit, ok := l.TryAcquirePermit()
		if ok {
			permit.Record()
		}
		return ok
	}
}
