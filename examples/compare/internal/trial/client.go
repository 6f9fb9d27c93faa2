package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/examples/compare/internal/contender"
)

// errOver ends the requests that are open at the end of a trial.
var errOver = errors.New("the trial is over")

// clientLog is what a client saw.
type clientLog struct {
	Peer peer.ID
	Kind kind
	// Delays has one entry for each request that a light client made during the
	// measurement: its time, retries included, less the round trip. A request
	// that is still open at the end counts with its age.
	Delays []time.Duration
	// Of the requests that ended during the measurement, Answers has the times of
	// those that were answered, and Failed counts the rest.
	Answers []time.Duration
	Failed  int
}

// client plays one part.
type client struct {
	part
	plan Plan
	dial func() (contender.Send, error)

	began time.Time   // the trial
	abort func(error) // the trial

	mu  sync.Mutex
	log clientLog
}

func newClient(p Plan, part part, h host.Host, server peer.ID) (*client, error) {
	name, facts := p.Contender, p.facts()
	if part.kind == flooder {
		name, facts.Once = contender.Control, true
	}
	rival, err := contender.Named(name)
	if rival.HalfPlain && !part.adopter {
		rival, err = contender.Named(contender.Control)
	}
	dial := func() (contender.Send, error) { return rival.Dial(h, facts, server) }
	return &client{part: part, plan: p, dial: dial, log: clientLog{Peer: h.ID(), Kind: part.kind}}, err
}

func floodersOf(clients []*client) (ids []peer.ID) {
	for _, c := range clients {
		if c.kind == flooder {
			ids = append(ids, c.log.Peer)
		}
	}
	return ids
}

// playAll returns at the end of the trial, or once an honest request fails in any
// other way than by a refusal or its deadline, which would make the figures meaningless.
func playAll(ctx context.Context, p Plan, clients []*client, start time.Time) ([]clientLog, error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	// The server takes its last reading before the clients abandon their requests.
	// The context has no deadline, since a contender would act on it.
	defer time.AfterFunc(time.Until(start.Add(p.end()+tick)), func() { abort(errOver) }).Stop()

	var wg sync.WaitGroup
	for _, c := range clients {
		c.began, c.abort = start, abort
		wg.Go(func() { c.play(ctx) })
	}
	wg.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errOver) {
		return nil, err
	}
	logs := make([]clientLog, len(clients))
	for i, c := range clients {
		logs[i] = c.log
	}
	return logs, nil
}

// request makes one request, logs it, and reports whether it was answered.
func (c *client) request(ctx context.Context, send contender.Send) bool {
	deadline := c.plan.deadline()
	if deadline > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, deadline)
		defer cancel()
	}
	from := time.Since(c.began)
	err := send(ctx, echo)
	to := time.Since(c.began)
	late := deadline > 0 && to-from >= deadline
	// A flooder can also run out of streams, and then fails to open one.
	if err != nil && !late && ctx.Err() == nil && !contender.Refused(err) && c.kind != flooder {
		c.abort(fmt.Errorf("a request failed: %w", err))
	}
	answered := err == nil && !late

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.kind == light && c.plan.measures(from) {
		c.log.Delays = append(c.log.Delays, to-from-c.rtt)
	}
	switch {
	case !c.plan.measures(to):
	case answered:
		c.log.Answers = append(c.log.Answers, to-from)
	default:
		c.log.Failed++
	}
	return answered
}

func echo(s network.Stream) error {
	message := make([]byte, requestSize)
	if _, err := s.Write(message); err != nil {
		return err
	}
	_ = s.CloseWrite() // over yamux it hides the code of a reset, which the read reports
	_, err := io.ReadFull(s, message)
	return err
}
