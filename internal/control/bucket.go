package control

import "time"

const (
	// burstTime is how far ahead of the rate a message may start, if it is next
	// when it arrives and its sender has not said that it is backlogged.
	burstTime = 100 * time.Millisecond
	// timerLead is the same for any other message. It makes up for a late timer.
	timerLead = 5 * time.Millisecond
	// instalmentTime is the longest that one message keeps others waiting, unless
	// its cost is 1 or less.
	instalmentTime = 50 * time.Millisecond
)

// bucket is a leaky bucket that holds starts to a rate.
type bucket struct {
	rate  float64 // cost a second
	level float64 // cost
	at    time.Duration
}

func (b *bucket) advance(now time.Duration) {
	if now > b.at { // a clock that goes back frees nothing
		b.level = greater(b.level-b.rate*inSeconds(now-b.at), 0)
	}
	b.at = now
}

// room returns the cost that fits in before the level is lead ahead of the rate.
func (b *bucket) room(lead time.Duration) float64 { return b.rate*inSeconds(lead) - b.level }

// delay returns the time until room is not negative.
func (b *bucket) delay(lead time.Duration) time.Duration { return fromSeconds(-b.room(lead) / b.rate) }

// instalment returns the most cost that goes in at once, at the given rate.
func instalment(rate float64) float64 { return greater(rate*inSeconds(instalmentTime), 1) }
