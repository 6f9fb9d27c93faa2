package control

import "time"

// law is the rule by which a server sets the rates of one class of senders.
type law interface {
	// offer shows the law a message that has arrived, and reports what to do with it.
	offer(now time.Duration, m *Message) ruling
	// withdraw takes back a message that the law has kept.
	withdraw(m *Message)
	// release calls rule for the kept messages that the law has ruled on since,
	// and returns when to call it again.
	release(now time.Duration, rule func(*Message, ruling)) (next time.Duration)
	// delay is the longest that the law itself makes a message wait.
	delay() time.Duration

	// count notes a sender's demand, and reports whether it counted the cost itself.
	count(now time.Duration, d *demand) bool
	// charge adds cost to a message, of which so much is to be counted as demand.
	charge(now time.Duration, cost, counted, weight float64)
	// yield notes cost that the other class has taken.
	yield(now time.Duration, cost float64)
	// advise fills in m.Feedback.
	advise(now time.Duration, m *Message)

	tune(Tuning)
	// rates returns the load and the share of a sender of weight 1, in cost a second.
	rates(now time.Duration) (load, share float64)
	// round returns the time in which the paper's server would take σ messages.
	round() time.Duration
}

// ruling is a law's answer to an offer.
type ruling uint8

const (
	passed ruling = iota // on to the queue
	kept                 // until release
	shed                 // the law has no place for it
)

// demand is what a law learns when a message leaves the room, or an instalment is paid.
type demand struct {
	*Origin
	message *Message // nil unless it was admitted
	first   bool     // the law has not heard of the sender since it entered the room
	cost    float64
	// stayed is how long the sender has been in the room since the law last heard of it.
	stayed time.Duration
}

// Tuning is what a law takes from the server's present state.
type Tuning struct {
	Capacity float64 // cost a second
	Window   int     // Δ, in rounds
	Floor    Probability
}
