package control

import "time"

// Ping is what a sender says of itself with a message. The zero Ping is a
// newcomer's, and says nothing.
type Ping struct {
	// Rate is how fast the sender is going under the Share law, in cost a second:
	// its share if it is Backlogged, its measured rate otherwise. Zero means unknown.
	Rate float64
	// Probability is the sender's p under the Paper law. Zero means unknown.
	Probability Probability
	// RoundTrip is the least time in which the sender hears feedback. Zero means unknown.
	RoundTrip time.Duration
	// Backlogged means that the sender has no burst left, so its next message
	// waits for a turn.
	Backlogged bool
	// Stale means that the sender has had no answer to its previous message.
	Stale bool
}

// Feedback is the answer to one or more messages: the paper's p′.
type Feedback struct {
	// Share is the rate at which to send under the Share law, in cost a second.
	Share float64
	// Pause is the least time to stay silent, whatever the share.
	Pause time.Duration
	// Recheck is how long a sender that waits for its turn should leave between
	// queries for its share. Zero means that it should make none.
	Recheck time.Duration
	// Probability is the sender's new p under the Paper law, or NoAnswer.
	Probability Probability
	// Round is the length of a round under the Paper law, and zero under Share.
	Round time.Duration
	// Refused means that the message was turned away.
	Refused bool
	// Held means that the sender's messages wait at the server.
	Held bool
}

// Verdict is what becomes of a message.
type Verdict uint8

// The verdicts. Those after Admitted are refusals.
const (
	Undecided  Verdict = iota
	Admitted           // it may start
	NoPlace            // it would be served last, and the room has too many messages
	NoBytes            // the same, with too many bytes
	NoStreams          // the same, and the host is running out of streams
	TimedOut           // it has waited for as long as the room allows
	HandedBack         // its sender will send it again, and had better wait at home
	Expired            // its sender's deadline has passed
	Gone               // its stream or connection has ended
)

// Origin is who sent a message.
type Origin struct {
	// Sender is a keyed hash of whoever has one share: a peer, or a subnet. Peer
	// tells the peers of a subnet apart, and is otherwise the same.
	Sender, Peer uint64
	// Weight is within the limits of LimitWeight.
	Weight float64
	// Trusted means that the sender never runs up a debt.
	Trusted bool
	// Priority is the class of the message. Each class has shares of its own.
	Priority bool
}

// Message is a message at a server, from its arrival to the verdict.
type Message struct {
	Origin
	Ping
	// Cost is within the limits of LimitCost.
	Cost float64
	// Bytes is the memory that the message takes while it waits.
	Bytes int
	// Timeout is how long its sender will wait, or zero if that is unknown.
	Timeout time.Duration
	// Paced means that it came with a Ping, so its sender hears feedback.
	Paced bool
	// Refusable means that its sender will send it again if it is refused.
	Refusable bool
	// OwnStream means that it is a stream, and starts a handler.
	OwnStream bool
	// Jobless means that no work follows, so it takes no seat.
	Jobless bool
	// Continues means that it is more of a message that has started, and goes ahead of
	// its peer's others.
	Continues bool
	// Stalled means that it was stuck in its stream, behind a message that waited.
	Stalled bool

	// The Governor sets these with the verdict, and then calls Decided unless that is nil.
	Verdict  Verdict
	Greedy   bool // it was refused, and its sender was past its share
	Waited   time.Duration
	Feedback Feedback
	Job      Job // if it was admitted
	Decided  func()

	behind float64 // the cost of its peer's other messages, when it was last in the room
	place  Place[Message]
	peer   *peerLine // nil unless it is in a fairQueue
}

// Job is the work on an admitted message. The zero Job is none.
type Job struct {
	Origin
	cost    float64
	counted bool // the law has counted its cost, and so counts a charge too
	handler bool // it counts against the limit on handlers
	seat    seat
}

// Running reports whether the job has started and not finished.
func (j *Job) Running() bool { return j.seat.state != vacant }

// Paused reports whether the job waits for something other than the node's workers.
func (j *Job) Paused() bool { return j.seat.state == paused }

// Cost returns what the job has been charged.
func (j *Job) Cost() float64 { return j.cost }

// Detach returns the job, and leaves in its place one that can be charged but has finished.
func (j *Job) Detach() Job {
	detached := *j
	j.handler, j.seat = false, seat{}
	return detached
}
