package control

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"
)

// BenchmarkAdmit times a decision, with the clock reading and lock that a server
// adds, as a ratio to x/time/rate's Allow. The two take turns in short batches,
// so the median ratio holds on a machine that is busy with other work.
func BenchmarkAdmit(b *testing.B) {
	const capacity, batch = 1e6, 1 << 11
	for _, bc := range []struct {
		name    string
		senders int // a power of two
		load    float64
	}{{"lone", 1, 0.5}, {"crowd", 2048, 0.5}, {"flood", 2048, 4}, {"strangers", 1 << 16, 0.5}} {
		b.Run(bc.name, func(b *testing.B) {
			g := NewGovernor(DefaultShareParams(capacity, defaultWindow), MaxWait, NewSketch(SketchSize))
			rng, senders := rand.New(rand.NewPCG(1, 2)), make([]uint64, bc.senders)
			for i := range senders {
				senders[i] = rng.Uint64()
			}
			var (
				mu     sync.Mutex
				now    time.Duration // virtual, so that the load is the stated one
				ratios []float64
			)
			r, gap := Request{Cost: 1, Weight: 1}, fromSeconds(1/(bc.load*capacity))
			limiter := rate.NewLimiter(1e9, 1e9)
			for order := uint32(1); b.Loop(); {
				began, ours := time.Now(), time.Duration(0)
				for range batch {
					order = order*1664525 + 1013904223 // an order that no branch predictor learns
					r.Sender, now = senders[int(order>>16)&(len(senders)-1)], now+gap
					ours = time.Since(began)
					mu.Lock()
					g.Admit(now, &r)
					mu.Unlock()
				}
				for range batch {
					limiter.Allow()
				}
				ratios = append(ratios, float64(ours)/float64(time.Since(began)-ours))
			}
			slices.Sort(ratios)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ratios[len(ratios)/2], "×Allow")
		})
	}
}
