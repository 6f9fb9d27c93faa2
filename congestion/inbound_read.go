package congestion

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wire"
)

// stage is how far the current message has come. A read that times out picks
// up at the same stage.
type stage uint8

const (
	atBoundary stage = iota
	checking         // its frame has been read, but not its length prefix
	inspecting       // it is being buffered for the config's functions
	admitting
	delivering
	discarding
)

// maxKeptBuffer is the largest message buffer that a stream keeps for the next.
const maxKeptBuffer = 4 << 10

// instant is the time that a read takes at most, if its data has arrived.
const instant = 100 * time.Microsecond

// intake is the state of the messages coming in on a stream.
type intake struct {
	stage stage
	left  int          // bytes of the current message that are still in the stream
	body  bytes.Buffer // and those that have been taken out for inspection
	// credit counts messages that were admitted before the handler's framing
	// came to them: by a frame or the stream's opening.
	credit int
	attempt
}

// readMessages reads from the current message, and never past its end, so that
// a buffered reader asks for the next only when the handler wants it.
func (s *inbound) readMessages(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	for s.stage != delivering {
		if err := s.advance(); err != nil {
			return 0, err
		}
	}
	if s.body.Len() > 0 {
		n, err = s.body.Read(p)
	} else {
		n, err = s.readPayload(p, &s.left)
	}
	if s.left == 0 && s.body.Len() == 0 {
		s.endMessage()
	}
	return n, err
}

// advance takes the current message one stage on.
func (s *inbound) advance() error {
	switch s.stage {
	case atBoundary:
		return s.readNext()
	case checking:
		return s.checkSize()
	case inspecting:
		return s.inspect()
	case admitting:
		admitted, err := s.admit()
		if admitted {
			s.stage = delivering
			if s.framed {
				s.credit = min(s.credit+1, control.Burst)
			}
		} else if err == nil {
			s.stage = discarding
		}
		return err
	default:
		n, err := s.in.Discard(s.left)
		if s.left -= n; err == nil {
			s.endMessage()
		}
		return unexpected(err)
	}
}

// readNext begins the next message, and notes whether it was stuck behind the last.
func (s *inbound) readNext() error {
	if s.waited == 0 {
		return s.readHeader()
	}
	began := s.server.clock.now()
	err := s.readHeader()
	if err == nil && s.server.clock.now()-began < instant {
		s.current.stalled = s.waited
	}
	s.waited = 0
	return err
}

func (s *inbound) readHeader() error {
	if s.framed || s.credit == 0 {
		s.finishJob()
	}
	if !s.framed {
		size, err := wire.PeekDelimitedSize(s.in, s.config.maxSize())
		if err == nil {
			s.beginUnframed()
			s.stage, s.left = inspecting, size
		}
		return err
	}
	var f wire.Frame
	if err := wire.Read(s.in, &f); err != nil {
		return err
	}
	if f.Kind != wire.KindMessage {
		return fmt.Errorf("%w: kind %#02x among messages", wire.ErrMalformed, byte(f.Kind))
	}
	s.begin(f.Ping)
	s.stage, s.left = checking, int(f.Length)
	return nil
}

// checkSize keeps a frame from carrying more than one message.
func (s *inbound) checkSize() error {
	limit := s.config.maxSize()
	if s.config.Framing == Delimited {
		limit += binary.MaxVarintLen64
	}
	if s.left > limit {
		return fmt.Errorf("%w: message of %d bytes exceeds the limit of %d", wire.ErrMalformed, s.left, s.config.maxSize())
	}
	if s.config.Framing == Delimited {
		size, err := wire.PeekDelimitedSize(s.in, s.config.maxSize())
		if err != nil {
			return unexpected(err)
		}
		if size != s.left {
			return fmt.Errorf("%w: frame of %d bytes holds a message of %d", wire.ErrMalformed, s.left, size)
		}
	}
	s.stage = inspecting
	return nil
}

func (s *inbound) inspect() error {
	var data []byte
	if s.config.Framing != PerStream && (s.config.Cost != nil || s.config.PriorityIf != nil) {
		// The buffer grows with what arrives, not with what was announced.
		n, err := io.CopyN(&s.body, s.in, int64(s.left))
		if s.left -= int(n); err != nil {
			return unexpected(err)
		}
		data = s.body.Bytes()
	}
	s.classify(data)
	s.stage = admitting
	if !s.framed && s.credit > 0 { // it came in with the stream
		s.stage, s.credit = delivering, 0
		s.charge(s.current.cost)
	}
	return nil
}

func (s *inbound) classify(data []byte) {
	m := &s.current
	m.priority = s.config.Priority || data != nil && s.config.PriorityIf != nil && s.config.PriorityIf(data)
	if m.cost = 1; data != nil || s.config.Framing != Delimited {
		m.cost = s.costOf(data, m.ping.Cost)
	}
}

func (s *inbound) endMessage() {
	s.stage = atBoundary
	if s.body.Reset(); s.body.Cap() > maxKeptBuffer {
		s.body = bytes.Buffer{}
	}
}

// spendCredit admits a message that the handler has marked, unless that has
// been done already.
func (s *inbound) spendCredit() error {
	if s.credit > 0 {
		s.credit--
		return nil
	}
	if !s.underway {
		s.finishJob()
		s.beginUnframed()
		s.classify(nil)
	}
	_, err := s.admit()
	return err
}

// unexpected turns the end of the stream into an error, within a message.
func unexpected(err error) error {
	if err == io.EOF { //nolint:errorlint // readers return it bare
		return io.ErrUnexpectedEOF
	}
	return err
}
