package stream

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// stage is how far the current message has come. A read that times out picks
// up at the same stage.
type stage uint8

const (
	atBoundary stage = iota
	atPrefix         // its frame has been read, but not its length prefix
	inspecting       // it is being buffered for the config's functions
	admitting
	delivering
	discarding
)

const (
	// instant is the time that a read takes at most, if its data has arrived.
	instant = 100 * time.Microsecond
	// chunkSize is how much of a message is buffered on its sender's word alone.
	chunkSize = 4 << 10
	// memoryRetry is how often a stream asks again for memory that it was denied.
	memoryRetry = 10 * time.Millisecond
)

// intake is the read half of an inbound that carries many messages.
type intake struct {
	*inbound
	stage stage
	// The current message is prefix, then body, then left bytes in the stream.
	prefix []byte
	body   buffer
	left   int
	// credit counts messages that were admitted by their frames before the handler marked them.
	credit int
	waited bool // the message before did, in the room or behind one that did
}

// readMessages reads from the current message, and never past its end, so that
// a buffered reader asks for the next only when the handler wants it.
func (in *intake) readMessages(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	for in.stage != delivering {
		if err := in.advance(); err != nil {
			return 0, err
		}
	}
	if in.body.len() > 0 && in.readErr() != nil {
		return 0, in.readErr()
	}
	n = copy(p, in.prefix)
	if in.prefix = in.prefix[n:]; in.body.len() > 0 {
		n += in.body.read(in.Scope(), p[n:])
	} else if n < len(p) && in.left > 0 {
		var more int
		if more, err = in.readPayload(p[n:], &in.left); n > 0 {
			err = nil // the next read will find it
		}
		n += more
	}
	if len(in.prefix)+in.body.len()+in.left == 0 {
		in.stage = atBoundary
	}
	return n, err
}

// readErr returns why the handler is to get no more messages, or nil.
func (in *intake) readErr() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.read.err
}

// advance takes the current message one stage on.
func (in *intake) advance() error {
	switch in.stage {
	case atBoundary:
		return in.readNext()
	case atPrefix:
		return in.readPrefix()
	case inspecting:
		return in.inspect()
	case admitting:
		return in.admitMessage()
	default:
		n, err := io.CopyN(io.Discard, in.Stream, int64(in.left))
		if in.left -= int(n); err == nil {
			in.stage = atBoundary
		}
		return err
	}
}

// readNext begins the next message, and notes whether it was stuck behind the last.
func (in *intake) readNext() error {
	if !in.waited {
		return in.readHeader()
	}
	began := time.Now()
	err := in.readHeader()
	in.ticket.Stalled, in.waited = time.Since(began) < instant, false
	return err
}

func (in *intake) readHeader() error {
	if in.config.Framing != PerStream {
		in.finishJob()
	}
	if !in.framed {
		in.begin(&wire.Ping{}, false, false)
		return in.readPrefix()
	}
	var f wire.Frame
	if err := in.reader.ReadFrame(in.Stream, &f); err != nil {
		return err
	}
	if f.Kind != wire.KindMessage {
		return fmt.Errorf("%w: kind %#02x among messages", wire.ErrMalformed, byte(f.Kind))
	}
	in.begin(&f.Ping, true, true)
	limit := in.config.maxSize()
	switch in.left, in.stage = int(f.Length), inspecting; in.config.Framing {
	case PerStream: // the stream was the message, and this is some of its bytes
		in.stage = delivering
		in.advise()
		return nil
	case Delimited:
		in.stage, limit = atPrefix, limit+binary.MaxVarintLen64
	}
	if in.left > limit {
		return fmt.Errorf("%w: message of %d bytes exceeds the limit of %d", wire.ErrMalformed, in.left, in.config.maxSize())
	}
	return nil
}

// readPrefix also keeps a frame from carrying more than one message.
func (in *intake) readPrefix() error {
	prefix, size, err := in.reader.ReadPrefix(in.Stream, in.config.maxSize())
	switch {
	case err != nil && len(prefix) > 0: // it is no message, but the handler is to see how the stream ended
		in.stage, in.prefix, in.left = delivering, prefix, 0
	case err != nil:
		return err
	case in.framed && size != in.left:
		return fmt.Errorf("%w: frame of %d bytes holds a message of %d", wire.ErrMalformed, in.left, size)
	default:
		in.stage, in.prefix, in.left = inspecting, prefix, size-len(prefix)
	}
	return nil
}

func (in *intake) inspect() error {
	var message []byte
	if in.config.Cost != nil || in.config.sorts() {
		if err := in.bufferMessage(); err != nil {
			return err
		}
		if in.left == 0 {
			message = in.body.bytes()
		}
	}
	if in.stage = delivering; !in.config.isExempt(message) {
		in.stage = admitting
		in.classify(message)
	} else if in.ticket.Priority = in.config.Priority; in.framed {
		in.advise()
	}
	return nil
}

// bufferMessage buffers the message, or as much as there is before the stream ends.
// Past the first chunk it reserves all the rest at once, so that streams that are
// short of memory can wait for one another.
func (in *intake) bufferMessage() error {
	for scope := in.Scope(); len(in.prefix)+in.left > 0; {
		rest := len(in.prefix) + in.left
		if in.body.len() < chunkSize {
			rest = min(rest, chunkSize-in.body.len())
		}
		spare, err := in.body.spare(scope, rest, 0)
		for began := time.Now(); err != nil; spare, err = in.body.spare(scope, rest, 0) {
			if time.Since(began) > frameTimeout || !errors.Is(err, network.ErrResourceLimitExceeded) {
				return err
			}
			if err := in.read.Sleep(memoryRetry, nil, nil); err != nil {
				return err
			}
		}
		n, more := copy(spare, in.prefix), 0
		if in.prefix = nil; in.left > 0 {
			more, err = in.readPayload(spare[n:], &in.left)
		}
		if in.body.extend(n + more); err == io.EOF { //nolint:errorlint // a lost connection wraps it
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (in *intake) admitMessage() error {
	switch err := in.admitHeld(); {
	case err == nil:
		in.stage, in.credit = delivering, min(in.credit+1, control.Burst)
	case errors.Is(err, errRefused) && in.ticket.Refusable:
		in.stage, in.prefix = discarding, nil
		in.body.free(in.Scope())
	default:
		return err
	}
	return nil
}

// admitHeld is admit, for which MaxHold spans the reads that time out.
func (in *intake) admitHeld() error {
	if err := in.readErr(); err != nil {
		return err
	}
	t := &in.ticket
	t.Waited = 0
	err := in.admit()
	if in.waited = t.Waited > 0 || t.Stalled; t.MaxHold != control.Never {
		t.MaxHold -= min(t.Waited, t.MaxHold)
	}
	return err
}

// admitMarked admits a message that the handler has marked, unless its frame has
// been admitted already.
func (in *intake) admitMarked() error {
	if in.credit > 0 {
		in.credit--
		return nil
	}
	if in.stage == inspecting || in.stage == admitting { // a read has timed out on the next frame
		return nil
	}
	in.finishJob()
	in.begin(&wire.Ping{}, false, false)
	in.classify(nil)
	return in.admitHeld()
}
