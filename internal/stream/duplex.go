package stream

import (
	"errors"
	"os"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sluice-p2p/sluice/internal/wait"
	"github.com/sluice-p2p/sluice/internal/wire"
)

var (
	errWriteClosed = errors.New("congestion: write on a closed stream")
	errReadClosed  = &network.StreamError{} // as the transports report it
)

// duplex is what the two ends of a governed stream have in common. The
// application and Sluice's own frames take turns on each half of it, and the
// application's deadlines bind the application only.
type duplex struct {
	network.Stream
	protocol protocol.ID
	config   *Config
	sweeper  *sweeper
	self     sweepable

	// mu guards the halves, and the state that the embedding type shares
	// between them. It is never held across I/O that can block.
	mu          sync.Mutex
	changed     chan struct{} // nil unless somebody waits
	read, write half
	listed      bool // with the sweeper

	reader wire.Reader // belongs to the user of the read half
	// frames are bytes that have to leave before any other. They and their first
	// home belong to the user of the write half.
	frames  []byte
	scratch [160]byte
	written bool // so does this: the stream beneath has been written to
}

func (d *duplex) init(s network.Stream, id protocol.ID, config *Config, w *sweeper, self sweepable) {
	d.Stream, d.protocol, d.config, d.sweeper, d.self = s, id, config, w, self
	d.read.stream, d.write.stream, d.frames = d, d, d.scratch[:0]
}

// Protocol returns the application's ID rather than the prefixed one.
func (d *duplex) Protocol() protocol.ID { return d.protocol }

func (d *duplex) SetDeadline(t time.Time) error {
	return errors.Join(d.SetReadDeadline(t), d.SetWriteDeadline(t))
}

func (d *duplex) SetReadDeadline(t time.Time) error  { return d.read.setDeadline(t) }
func (d *duplex) SetWriteDeadline(t time.Time) error { return d.write.setDeadline(t) }

// end ends whatever waits on either half. The stream beneath has been closed or reset.
func (d *duplex) end(readErr, writeErr error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.read.endLocked(readErr)
	d.write.endLocked(writeErr)
}

// listLocked has the stream swept soon. Its sweep method clears d.listed.
func (d *duplex) listLocked() {
	if !d.listed {
		d.listed = true
		d.sweeper.add(d.self)
	}
}

// notifyLocked wakes whoever waits for the state under d.mu to change.
func (d *duplex) notifyLocked() {
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

// sleepLocked releases d.mu until notifyLocked, the deadline, or wait.Sleep's end.
func (d *duplex) sleepLocked(deadline time.Time, limit time.Duration, wake, closed <-chan struct{}) error {
	if !deadline.IsZero() {
		left := time.Until(deadline)
		if left <= 0 {
			return os.ErrDeadlineExceeded
		}
		limit = min(limit, left)
	}
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	changed := d.changed
	d.mu.Unlock()
	defer d.mu.Lock()
	return wait.Sleep(limit, changed, wake, closed)
}

// maxCoalesced is the most data that is cheaper to copy behind its frame than
// to write separately.
const maxCoalesced = 256 << 10

// writeBehind writes d.frames and then data. It returns how much of data has left,
// and keeps what has not of the frames.
func (d *duplex) writeBehind(data []byte) (written int, err error) {
	d.written = true
	if frames := d.frames; len(frames) > 0 {
		joined, head := frames, data[:min(len(data), maxCoalesced)]
		if size := len(frames) + len(head); size > cap(frames) {
			joined = pool.Get(size)[:len(frames)]
			defer pool.Put(joined)
			copy(joined, frames)
		}
		n, err := d.Write(append(joined, head...))
		d.frames, written = append(d.scratch[:0], frames[min(n, len(frames)):]...), max(n-len(frames), 0)
		if err != nil || written == len(data) {
			return written, err
		}
	}
	n, err := d.Write(data[written:])
	return written + n, err
}

// readPayload reads from a payload of which *left bytes remain. A stream that ends
// within one does so for the application too, whose own framing has to judge that.
func (d *duplex) readPayload(p []byte, left *int) (int, error) {
	n, err := d.Read(p[:min(len(p), *left)])
	*left -= n
	return n, err
}
