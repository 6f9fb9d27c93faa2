package admit

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

const (
	// A write leaves in pieces that take pieceTime of the bandwidth, so that a peer's
	// turn comes often. They have from leastPiece to mostPiece bytes.
	pieceTime             = 10 * time.Millisecond
	leastPiece, mostPiece = 256, 1 << 20
)

// Bandwidth shares a limit on bytes between peers. It is a second room, in which the
// messages are pieces of writes and their cost is their size. A piece is paid for
// before it is written, so a peer that does not read holds nothing.
//
// The room refuses nothing. It holds at most one piece for each stream.
type Bandwidth struct {
	config Config

	mu   sync.Mutex
	room atomic.Pointer[Room] // nil while there is no limit
	rate atomic.Uint64        // the bits of a float64
	sent atomic.Uint64
}

// NewBandwidth returns one without a limit, which tells peers apart as a room with
// the given config does.
func NewBandwidth(like *Config) *Bandwidth {
	return &Bandwidth{config: Config{
		Config:  control.Config{Places: math.MaxInt32, SketchSize: like.SketchSize, Size: control.GivenSize(1)},
		Weights: like.Weights,
	}}
}

// Set sets the limit, in bytes a second.
func (b *Bandwidth) Set(rate float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.rate.Store(math.Float64bits(rate))
	if room := b.room.Load(); room != nil {
		room.SetCapacity(rate)
		return
	}
	b.config.Capacity = rate
	room, _ := New(b.config) // only the Paper law can fail
	b.room.Store(room)
}

// Limited reports whether there is a limit. A nil Bandwidth has none.
func (b *Bandwidth) Limited() bool { return b != nil && b.room.Load() != nil }

// Stats returns the limit or zero, and the bytes that have been paid for.
func (b *Bandwidth) Stats() (rate float64, sent uint64) {
	return math.Float64frombits(b.rate.Load()), b.sent.Load()
}

// Pay waits until some of size bytes may be written to the peer that a Room has
// identified in t, and returns how many. There is a limit, and t is the stream's own.
func (b *Bandwidth) Pay(t *Ticket, size int, to Sender) (int, error) {
	rate, _ := b.Stats()
	size = min(size, int(min(max(rate*pieceTime.Seconds(), leastPiece), mostPiece)))
	t.Cost, t.Jobless, t.MaxHold, t.Backlogged = float64(size), true, control.Never, t.Waited > 0
	if err := b.room.Load().Admit(t, to); err != nil || t.Verdict != control.Admitted {
		return 0, err
	}
	b.sent.Add(uint64(size))
	return size, nil
}
