package admit

import "github.com/sluice-p2p/sluice/internal/control"

// The methods in this file take the job of an admitted ticket, which may have
// been copied out of it. Their callers keep calls on one job apart.

// Charge raises the cost of a job to cost, and returns by how much.
func (r *Room) Charge(j *control.Job, cost float64) float64 {
	now := r.lock()
	defer r.unlock(now)
	return r.governor.Charge(now, j, cost)
}

// Pause frees a job's seat while it waits for its peer, and reports whether it had one.
func (r *Room) Pause(j *control.Job) bool {
	if !j.Running() || j.Paused() {
		return false
	}
	now := r.lock()
	defer r.unlock(now)
	r.governor.Pause(now, j)
	return true
}

// Resume undoes Pause, if there was one.
func (r *Room) Resume(j *control.Job) {
	if j.Paused() {
		r.governor.Resume(r.lock(), j)
		r.mu.Unlock()
	}
}

// Finish ends a job, if it is running.
func (r *Room) Finish(j *control.Job) {
	if j.Running() {
		now := r.lock()
		r.governor.Finish(now, j)
		r.unlock(now)
	}
}
