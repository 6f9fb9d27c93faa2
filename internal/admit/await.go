package admit

import (
	"errors"
	"os"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
	"github.com/sluice-p2p/sluice/internal/wait"
)

const (
	// libp2p does not announce a reset, so a message that waits looks for one: after
	// a quarter of its wait so far, and at least this often.
	maxProbeGap = 500 * time.Millisecond
	// A sender of a one-way message stops listening within a round trip. One that
	// has listened for listenTime and then stops has given up.
	listenTime = 200 * time.Millisecond
)

// Sender is the other end of a message that waits. The room calls it outside its lock.
type Sender interface {
	wait.Caller
	// Probe returns an error if the message is no longer wanted, and otherwise
	// reports whether a reply would be heard.
	Probe() (listening bool, err error)
	// Notify tells the sender that its message waits.
	Notify(control.Feedback)
	// Crowded reports whether the host is about to refuse streams like the sender's.
	Crowded() bool
}

// awaitLocked keeps t in the room until it has a verdict.
func (r *Room) awaitLocked(now time.Duration, t *Ticket, from Sender) error {
	decided := make(chan struct{})
	t.Decided = func() { close(decided) }
	limit := r.config.MaxWait
	if t.holdsStream() {
		limit = t.MaxHold
	}
	if t.holdsStream() && !t.Paced {
		r.counts.Held++
		defer func() { r.counts.Held-- }()
	}
	defer func() { t.Decided = nil }()
	limit, verdict := r.governor.Timeout(now, &t.Message, limit)
	since, notified, listened := now, false, false

	if t.OwnStream {
		r.mu.Unlock()
		crowded := from.Crowded()
		if now = r.lock(); crowded {
			r.governor.PushOut(now, control.NoStreams)
		}
	}
	for t.Verdict == control.Undecided && now-since < limit {
		waited := now - since
		notify := !notified && t.Paced && waited >= control.NoticeTime
		if notify {
			r.governor.Advise(now, &t.Message)
		}
		feedback := t.Feedback
		r.mu.Unlock()

		if notify {
			notified, feedback.Held = true, true
			from.Notify(feedback)
		}
		listening, err := false, from.Sleep(min(max(control.NoticeTime, waited/4), maxProbeGap, limit-waited), decided, r.closed)
		if err == nil {
			listening, err = from.Probe()
		}

		if now = r.lock(); err != nil {
			return r.leaveLocked(now, t, err)
		}
		if now-since >= control.HandlerWait && r.governor.LacksHandler(&t.Message) {
			break
		}
		if listened && !listening {
			r.governor.GaveUp(now, &t.Message)
		}
		listened = listening && now-since >= listenTime
	}
	if t.Verdict == control.Undecided {
		r.governor.Leave(now, &t.Message, verdict)
	}
	r.advanceLocked(now)
	return nil
}

// leaveLocked ends a wait that err has cut short.
func (r *Room) leaveLocked(now time.Duration, t *Ticket, err error) error {
	defer r.advanceLocked(now)
	gone := !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, wait.ErrClosed)
	switch {
	case t.Verdict == control.Undecided:
		if r.governor.Leave(now, &t.Message, control.Gone); !gone {
			return err
		}
	case t.Verdict == control.Admitted && gone:
		r.governor.Revoke(&t.Job)
		t.Verdict = control.Gone
	}
	return nil
}
