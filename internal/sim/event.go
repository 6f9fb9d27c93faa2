package sim

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Change is a kind of Event.
type Change string

// The changes.
const (
	Join    Change = "join"    // clients arrive, at Config.Ceiling
	Leave   Change = "leave"   // the clients that came last go away
	Corrupt Change = "corrupt" // every variable takes a random value
)

// Event is a change that comes just before a round.
type Event struct {
	Round   uint64
	Change  Change
	Clients int // that join or leave
}

// ParseEvent reads ROUND:join=CLIENTS, ROUND:leave=CLIENTS or ROUND:corrupt.
func ParseEvent(text string) (Event, error) {
	round, rest, _ := strings.Cut(text, ":")
	change, clients, counted := strings.Cut(rest, "=")
	e := Event{Change: Change(change)}
	var roundErr, clientsErr error
	e.Round, roundErr = strconv.ParseUint(round, 10, 64)
	if counted {
		e.Clients, clientsErr = strconv.Atoi(clients)
	}
	if roundErr != nil || clientsErr != nil || counted == (e.Change == Corrupt) {
		return Event{}, fmt.Errorf("event must be ROUND:join=CLIENTS, ROUND:leave=CLIENTS or ROUND:corrupt, got %q", text)
	}
	return e, e.check()
}

// String returns the form that ParseEvent reads.
func (e Event) String() string {
	if e.Change == Corrupt {
		return fmt.Sprintf("%d:%s", e.Round, e.Change)
	}
	return fmt.Sprintf("%d:%s=%d", e.Round, e.Change, e.Clients)
}

func (e Event) check() error {
	err := cmp.Or(oneOf("an event", e.Change, Join, Leave, Corrupt), inRange("an event's round", e.Round, 0, MaxRounds))
	if err != nil || e.Change == Corrupt {
		return err
	}
	return inRange("the clients that "+string(e.Change), e.Clients, 1, MaxClients)
}

// headcount returns the number of clients after the events, and the most at any time.
func headcount(clients int, events []Event) (last, most int, err error) {
	most = clients
	for _, e := range events {
		if err := e.check(); err != nil {
			return 0, 0, err
		}
		switch e.Change {
		case Join:
			clients += e.Clients
		case Leave:
			clients -= e.Clients
		}
		if err := inRange("the clients after event "+e.String(), clients, 1, MaxClients); err != nil {
			return 0, 0, err
		}
		most = max(most, clients)
	}
	return clients, most, nil
}
