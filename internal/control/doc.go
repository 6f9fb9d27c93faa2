// Package control holds every decision that Sluice makes. Each type is a pure
// state machine: time and randomness are passed in, and none is safe for
// concurrent use.
//
// At a server, a [Governor] takes each [Message] through three parts:
//
//   - The order (fairQueue) says who is next. It is start-time fair queueing.
//     Unlike the textbook's, it remembers absent senders only in a table of fixed
//     size, gives a sender that was idle a little credit, and lets a large cost
//     be paid in instalments after its message has started.
//   - The rate (bucket) and the seats (finder) say when.
//   - The law says what to tell the sender, so that its next message arrives when
//     it can start. A law that errs costs waiting, and neither fairness nor
//     capacity: the order and the rate keep those.
//
// At a sender, an [Edge] follows whichever law the server runs.
package control

import (
	"math"
	"time"
)

// Never is a time that does not come.
const Never time.Duration = math.MaxInt64
