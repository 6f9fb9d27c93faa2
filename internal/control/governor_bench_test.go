package control

import (
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/sluice-p2p/sluice/internal/stats"
)

// BenchmarkAdmit times a decision, with the clock reading and lock that a server
// adds, as a ratio to x/time/rate's Allow.
func BenchmarkAdmit(b *testing.B) {
	const capacity = 1e6
	b.Run("clock and lock alone", func(b *testing.B) { compareWithAllow(b, func() {}) })
	for _, bc := range []struct {
		name    string
		senders uint64
		load    float64
	}{{"lone", 1, 0.5}, {"crowd", 2000, 0.5}, {"flood", 2000, 4}, {"strangers", 1e6, 0.5}} {
		b.Run(bc.name, func(b *testing.B) {
			g, r := idleGovernor(capacity), Request{Cost: 1, Weight: 1}
			// The governor's time is virtual, so that the load is the stated one.
			now, gap := time.Duration(0), fromSeconds(1/(bc.load*capacity))
			order := uint64(1) // random, or the branch predictor would learn it
			compareWithAllow(b, func() {
				order, now = order*6364136223846793005+1, now+gap
				r.Sender = (order >> 32 * bc.senders >> 32) * 0x9e3779b97f4a7c15
				g.Admit(now, &r)
			})
		})
	}
}

// compareWithAllow has the two take turns in short batches, so that the median
// ratio holds on a machine that is busy with other work.
func compareWithAllow(b *testing.B, decide func()) {
	const batch = 1 << 11
	var mu sync.Mutex
	var ratios []float64
	limiter := rate.NewLimiter(1e9, 1e9)
	for b.Loop() {
		began, ours := time.Now(), time.Duration(0)
		for range batch {
			ours = time.Since(began)
			mu.Lock()
			decide()
			mu.Unlock()
		}
		for range batch {
			limiter.Allow()
		}
		ratios = append(ratios, float64(ours)/float64(time.Since(began)-ours))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(stats.Quantile(ratios, 0.5), "×Allow")
}
