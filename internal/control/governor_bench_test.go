package control

import (
	"math/rand/v2"
	"testing"
	"time"

	"golang.org/x/time/rate"
)

// BenchmarkAdmit times a decision, without the clock, lock and hash that a
// server adds, beside all of x/time/rate's Allow.
func BenchmarkAdmit(b *testing.B) {
	const capacity = 1e6
	for _, bc := range []struct {
		name    string
		senders int // a power of two
		load    float64
	}{{"idle", 1, 0.5}, {"crowd", 2048, 0.5}, {"flood", 2048, 4}} {
		b.Run(bc.name, func(b *testing.B) {
			g := NewGovernor(DefaultShareParams(capacity, defaultWindow), MaxWait, NewSketch(SketchSize))
			rng, senders := rand.New(rand.NewPCG(1, 2)), make([]uint64, bc.senders)
			for i := range senders {
				senders[i] = rng.Uint64()
			}
			r, gap := Request{Cost: 1, Weight: 1}, fromSeconds(1/(bc.load*capacity))
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				r.Sender = senders[i&(len(senders)-1)]
				g.Admit(time.Duration(i)*gap, &r)
			}
		})
	}
	b.Run("rate.Allow", func(b *testing.B) {
		limiter := rate.NewLimiter(1e9, 1e9)
		for b.Loop() {
			limiter.Allow()
		}
	})
}
