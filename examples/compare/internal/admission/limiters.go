// Package admission times one admission decision of Sluice beside those of
// other limiters.
package admission

import (
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/failsafe-go/failsafe-go/ratelimiter"
	"golang.org/x/time/rate"

	"github.com/sluice-p2p/sluice/internal/admit"
	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	// capacity is more than any loop can offer, so that every decision admits.
	capacity = 1e9
	// senders is how many peers the decisions are about, in turn.
	senders = 2048
	// idLength is the length of an Ed25519 peer ID, in bytes.
	idLength = 38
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
	{"sluice", "Sluice", newRoom},
	{"failsafe-rate", "failsafe-go rate limiter", newFailsafeRate},
	{"failsafe-adaptive", "failsafe-go adaptive limiter", newFailsafeAdaptive},
}

// newRoom times what a Server does with a message: a hash of the peer ID, the
// decision, and the end of the job.
func newRoom() decide {
	ids := make([]string, senders)
	for i := range ids {
		ids[i] = fmt.Sprintf("%0*d", idLength, i)
	}
	room, _ := admit.New(admit.Config{Config: control.Config{ // only the Paper law can fail
		Capacity: capacity, Places: control.DefaultPlaces, SketchSize: control.SketchSize, Size: control.GivenSize(senders),
	}})
	seed, tickets := maphash.MakeSeed(), sync.Pool{New: func() any { return new(admit.Ticket) }}
	return func(sender int) bool {
		t := tickets.Get().(*admit.Ticket)
		defer tickets.Put(t)
		t.Sender = maphash.String(seed, ids[sender])
		t.Peer, t.Cost, t.Weight = t.Sender, 1, 1
		err := room.Admit(t, nil) // with no time to wait, it never looks at the sender
		room.Finish(&t.Job)
		return err == nil && t.Verdict == control.Admitted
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
