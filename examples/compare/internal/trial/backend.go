package trial

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

const (
	requestSize = 16
	// backendRoom limits the requests that a contender can leave at the backend.
	backendRoom = 1 << 14
)

// backend is the application that the contenders protect: an echo, served in
// order of arrival by a pool of workers that each take a fixed time. With a
// processor there is no pool, and each handler does real work instead.
type backend struct {
	meter                 *meter
	refusalCost, holdCost float64
	// workers holds, for each idle worker, how late its last sleep ended. Making
	// that up keeps the capacity true on a real clock.
	workers   chan time.Duration
	processor *processor
	present   atomic.Int64
	closed    chan struct{}

	mu          sync.Mutex
	serviceTime time.Duration
	charged     tally // whose overhead workers have taken on
}

func newBackend(p Plan, m *meter) *backend {
	b := &backend{
		meter: m, serviceTime: p.serviceTime(),
		workers: make(chan time.Duration, p.Workers), closed: make(chan struct{}),
	}
	b.refusalCost, b.holdCost = p.costs()
	if p.Workload.CPU {
		b.processor = new(measureProcessor())
	}
	for range p.Workers {
		b.workers <- 0
	}
	return b
}

func (b *backend) handle(s network.Stream) {
	defer b.present.Add(-1)
	if b.present.Add(1) > backendRoom {
		s.ResetWithError(network.StreamRateLimited)
		return
	}
	request := make([]byte, requestSize)
	if _, err := io.ReadFull(s, request); err != nil {
		s.Reset()
		return
	}
	if b.processor == nil {
		b.occupyWorker(s)
	} else {
		b.meter.admit(s)
		sum := b.processor.work(b.nextJob())
		copy(request, sum[:])
	}
	_, _ = s.Write(request) // a client that misses its reply reports that itself
	_ = s.Close()
}

func (b *backend) occupyWorker(s network.Stream) {
	select {
	case late := <-b.workers:
		b.meter.admit(s)
		done := time.Now().Add(b.nextJob() - late)
		time.Sleep(time.Until(done))
		b.workers <- time.Since(done)
	case <-b.closed:
	}
}

// nextJob returns the time for one request, plus the overhead that has built up.
func (b *backend) nextJob() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	total := b.meter.read()
	due := total.minus(b.charged)
	b.charged = total
	overhead := b.refusalCost*float64(due.Refused+due.FloodRefused) + b.holdCost*due.HeldSeconds
	return time.Duration(float64(b.serviceTime) * (1 + overhead))
}

func (b *backend) slowDown(factor float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.serviceTime = time.Duration(float64(b.serviceTime) * factor)
}

// close lets waiting requests through without work.
func (b *backend) close() { close(b.closed) }
