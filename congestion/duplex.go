package congestion

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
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
	in       *bufio.Reader // belongs to the user of the read half
	protocol protocol.ID
	config   *ProtocolConfig
	scope    appScope

	// mu guards the halves, and the state that the embedding type shares
	// between them. It is never held across I/O that can block.
	mu          sync.Mutex
	changed     chan struct{} // nil unless somebody waits
	read, write half
	listed      bool // in the list of chores

	scratch [128]byte // for the frames of whoever uses the write half
}

// half is one direction of a duplex.
type half struct {
	stream   *duplex
	user     user
	deadline time.Time // the application's
	err      error     // why the application can use it no more
}

type user uint8

const (
	nobody user = iota
	application
	sluice
)

func (d *duplex) init(s network.Stream, config *ProtocolConfig) {
	d.Stream, d.protocol, d.config = s, AppProtocol(s.Protocol()), config
	d.read.stream, d.write.stream = d, d
}

// Protocol returns the application's ID rather than its twin.
func (d *duplex) Protocol() protocol.ID { return d.protocol }

func (d *duplex) Scope() network.StreamScope { return d.scope.or(d.Stream) }

func (d *duplex) SetDeadline(t time.Time) error {
	return errors.Join(d.SetReadDeadline(t), d.SetWriteDeadline(t))
}

func (d *duplex) SetReadDeadline(t time.Time) error  { return d.read.setDeadline(t) }
func (d *duplex) SetWriteDeadline(t time.Time) error { return d.write.setDeadline(t) }

func (d *duplex) Reset() error {
	defer d.finish(&network.StreamError{})
	return d.Stream.Reset()
}

func (d *duplex) ResetWithError(code network.StreamErrorCode) error {
	defer d.finish(&network.StreamError{ErrorCode: code})
	return d.Stream.ResetWithError(code)
}

// finish ends both halves, and releases what the stream held.
func (d *duplex) finish(err error) {
	d.mu.Lock()
	d.read.failLocked(err)
	d.write.failLocked(err)
	d.mu.Unlock()
	d.scope.release()
}

// listLocked has the stream tended soon. Its tend method clears d.listed.
func (d *duplex) listLocked(list *chores, self chore) {
	if !d.listed {
		d.listed = true
		list.add(self)
	}
}

// notifyLocked wakes whoever waits for the state under d.mu to change.
func (d *duplex) notifyLocked() {
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

// sleepLocked releases d.mu until notifyLocked, the deadline, or sleep's end.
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
	return sleep(limit, changed, wake, closed)
}

// wait implements patience.
func (h *half) wait(d time.Duration, wake, closed <-chan struct{}) error {
	h.stream.mu.Lock()
	defer h.stream.mu.Unlock()
	if h.err != nil {
		return h.err
	}
	return h.stream.sleepLocked(h.deadline, d, wake, closed)
}

// awaitLocked waits until ready, for as long as the application's call may.
func (h *half) awaitLocked(ready func() bool) error {
	for h.err == nil && !ready() {
		if err := h.stream.sleepLocked(h.deadline, forever, nil, nil); err != nil {
			return err
		}
	}
	return h.err
}

// acquire takes the half for a call of the application's.
func (h *half) acquire() error {
	h.stream.mu.Lock()
	defer h.stream.mu.Unlock()
	return h.acquireLocked()
}

func (h *half) acquireLocked() error {
	err := h.awaitLocked(func() bool { return h.user == nobody })
	if err == nil {
		h.user = application
	}
	return err
}

// borrowLocked takes the half for Sluice's own I/O, if it is free.
func (h *half) borrowLocked() bool {
	if h.user != nobody {
		return false
	}
	h.user = sluice
	if !h.deadline.IsZero() {
		_ = h.apply(time.Time{}) // fails only if the I/O will
	}
	return true
}

func (h *half) releaseLocked() {
	if h.user == sluice && !h.deadline.IsZero() {
		_ = h.apply(h.deadline)
	}
	h.user = nobody
	h.stream.notifyLocked()
}

func (h *half) failLocked(err error) {
	if h.err == nil {
		h.err = err
		h.stream.notifyLocked()
	}
}

func (h *half) setDeadline(t time.Time) error {
	h.stream.mu.Lock()
	defer h.stream.mu.Unlock()
	h.deadline = t
	h.stream.notifyLocked()
	if h.user == sluice {
		return nil
	}
	return h.apply(t)
}

func (h *half) apply(deadline time.Time) error {
	if h == &h.stream.read {
		return h.stream.Stream.SetReadDeadline(deadline)
	}
	return h.stream.Stream.SetWriteDeadline(deadline)
}

// maxCoalesced is the most data that is cheaper to copy behind its frame than
// to write separately.
const maxCoalesced = 256 << 10

// writeBehind writes frames and then data, and returns how much of each left.
// It may use the spare capacity of frames.
func (d *duplex) writeBehind(frames, data []byte) (framesWritten, dataWritten int, err error) {
	if len(frames) > 0 {
		joined := frames
		if size := len(frames) + min(len(data), maxCoalesced); size > cap(frames) {
			joined = pool.Get(size)[:len(frames)]
			defer pool.Put(joined)
			copy(joined, frames)
		}
		n, err := d.Write(append(joined, data[:min(len(data), maxCoalesced)]...))
		framesWritten, dataWritten = min(n, len(frames)), max(n-len(frames), 0)
		if err != nil || dataWritten == len(data) {
			return framesWritten, dataWritten, err
		}
	}
	n, err := d.Write(data[dataWritten:])
	return framesWritten, dataWritten + n, err
}

// readPayload reads from a payload of which *left bytes remain.
func (d *duplex) readPayload(p []byte, left *int) (int, error) {
	n, err := d.in.Read(p[:min(len(p), *left)])
	*left -= n
	if errors.Is(err, io.EOF) {
		if err = nil; n == 0 { // otherwise the next read will find it
			err = io.ErrUnexpectedEOF
		}
	}
	return n, err
}

func isTimeout(err error) bool {
	var timeout net.Error
	var connection *network.ConnError // an idle connection's end is a timeout too
	return errors.As(err, &timeout) && timeout.Timeout() && !errors.As(err, &connection)
}
