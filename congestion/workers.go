package congestion

import (
	"container/list"
	"time"

	"github.com/sluice-p2p/sluice/internal/control"
)

// workers limits the handlers that run at once, for a server that finds its own
// capacity. Server.mu guards it.
type workers struct {
	finder  *control.Finder // nil if the capacity was given
	waiters list.List       // of chan struct{}
	// lastLight is the last waiter whose sender is within its share. Those stand
	// ahead of the rest.
	lastLight *list.Element
}

// job is a message that a handler is working on.
type job struct {
	control.Job
	finder   *control.Finder // nil if there is no job
	cost     float64
	worked   time.Duration // up to since
	since    time.Duration
	isPaused bool
}

// governs reports whether m needs a place among the workers.
func (w *workers) governs(m *message) bool {
	return w.finder != nil && m.outcome == Admitted && !m.priority
}

// full reports whether there is no room for m to wait for a place.
func (w *workers) full(m *message) bool {
	if w.finder == nil || m.priority {
		return false
	}
	room, _ := w.finder.Room()
	if m.light() {
		room *= 2
	}
	return w.waiters.Len() >= room
}

func (w *workers) join(m *message, wake chan struct{}) *list.Element {
	switch {
	case !m.light():
		return w.waiters.PushBack(wake)
	case w.lastLight == nil:
		w.lastLight = w.waiters.PushFront(wake)
	default:
		w.lastLight = w.waiters.InsertAfter(wake, w.lastLight)
	}
	return w.lastLight
}

func (w *workers) leave(place *list.Element) {
	if place == w.lastLight {
		w.lastLight = place.Prev()
	}
	w.waiters.Remove(place)
	wakeFirst(&w.waiters)
}

// tryStart gives m a place if one is free and m is next, which nil stands for
// when nobody waits.
func (w *workers) tryStart(now time.Duration, m *message, place *list.Element) bool {
	if w.waiters.Front() != place || !w.finder.Free(now) {
		return false
	}
	started := w.finder.Start(now, now-m.startAt, m.cost/m.feedback.Share)
	m.job = job{Job: started, finder: w.finder, cost: m.cost, since: now}
	return true
}

// awaitWorkerLocked waits until m has a place, or refuses it.
func (s *Server) awaitWorkerLocked(m *message, p patience) error {
	w, wake := &s.workers, make(chan struct{}, 1)
	place := w.join(m, wake)
	defer w.leave(place)
	for now := s.nowLocked(); w.governs(m) && !w.tryStart(now, m, place); now = s.nowLocked() {
		_, patience := w.finder.Room()
		left := m.startAt + patience - now
		if left <= 0 {
			m.outcome, m.feedback.Refused = Refused, true
			break
		}
		s.mu.Unlock()
		err := p.wait(left, wake, s.closed)
		s.mu.Lock()
		if err != nil {
			return err
		}
	}
	return nil
}

// pauseJob stops or restarts the clock of a job. A handler that waits for its
// peer keeps no worker busy, and must not be able to look like one that does.
func (s *Server) pauseJob(j *job, pause bool) (changed bool) {
	if j.finder == nil || j.isPaused == pause {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.nowLocked()
	if j.isPaused = pause; pause {
		j.worked += now - j.since
		j.finder.Pause(&j.Job)
		wakeFirst(&s.workers.waiters)
	} else {
		j.since = now
		j.finder.Resume(&j.Job, j.worked)
	}
	return true
}

// finishJob ends a job, if there is one.
func (s *Server) finishJob(j *job) {
	if j.finder == nil {
		return
	}
	s.pauseJob(j, false)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.nowLocked()
	j.finder.Finish(now, &j.Job, j.worked+now-j.since, j.cost)
	if j.finder == s.workers.finder {
		if capacity := min(max(j.finder.Capacity(), minCapacity), maxCapacity); capacity != s.budget.capacity {
			s.budget.setCapacity(capacity)
		}
		wakeFirst(&s.workers.waiters)
	}
	*j = job{}
}
