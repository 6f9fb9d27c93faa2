// Package contender sets up Sluice and its rivals behind one pair of functions:
// one that guards a server's handler, and one that sends it requests.
package contender

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Protocol is what every contender serves, with a stream for each request.
const Protocol protocol.ID = "/compare/1.0.0"

// Control names the contender that is no limiter at all.
const Control = "plain"

// Facts are what an operator could know before a trial. Each contender takes
// the ones that it has a setting for.
type Facts struct {
	// Capacity is the requests a second that the workers can serve.
	Capacity float64
	// Workers is how many requests they serve at once.
	Workers int
	// RefusalCost is the work of a refusal, and HoldCost that of holding a stream
	// for a second, as parts of a request's.
	RefusalCost, HoldCost float64
	// Clients is the number of peers that will send.
	Clients int
	// Share is the max-min fair rate of a client that always has more to send.
	Share float64
	// Concurrency is the most requests that an honest client has in flight.
	Concurrency int
	// Backoff is the mean pause before a rival's client first tries again.
	Backoff time.Duration
	// Once means that no client tries again.
	Once bool
}

// room is the length of a queue that has a place for every honest request.
func (f Facts) room() int { return f.Clients * f.Concurrency }

// Exchange makes one request on a stream, and reads the reply.
type Exchange func(network.Stream) error

// Send delivers one request. Unless [Facts.Once] is set, it tries again after a
// refusal until ctx ends. It is safe for concurrent use.
type Send func(ctx context.Context, exchange Exchange) error

// Contender is a way to keep a server within its capacity. What its functions
// set up needs no closing beyond the host's.
type Contender struct {
	// Name selects the contender on the command line, and Title names it in reports.
	Name, Title string
	// Ours marks Sluice itself.
	Ours bool
	// NeedsSubnets means that it works only if each client has a subnet of its own.
	NeedsSubnets bool
	// HalfPlain means that half of the clients dial as the control does.
	HalfPlain bool

	// Serve puts handler behind the contender, on h.
	Serve func(h host.Host, facts Facts, handler network.StreamHandler) error
	// Dial returns h's way to send to the server.
	Dial func(h host.Host, facts Facts, server peer.ID) (Send, error)
}

// All returns the contenders in the order of the reports.
func All() []Contender {
	return []Contender{
		{Name: Control, Title: "Plain host", Serve: servePlain, Dial: dialWithBackoff},
		{Name: "sluice-server", Title: "Sluice: server only", Ours: true, Serve: serveSluice, Dial: dialWithBackoff},
		{Name: "sluice-half", Title: "Sluice: half of clients", Ours: true, HalfPlain: true, Serve: serveSluice, Dial: dialSluice},
		{Name: "sluice", Title: "Sluice: all clients", Ours: true, Serve: serveSluice, Dial: dialSluice},
		{Name: "sluice-auto-server", Title: "Sluice: server only, no capacity", Ours: true, Serve: serveSluiceAuto, Dial: dialWithBackoff},
		{Name: "sluice-auto", Title: "Sluice: all clients, no capacity", Ours: true, Serve: serveSluiceAuto, Dial: dialSluice},
		{Name: "fair", Title: "Fair queue", Serve: serveFairQueue(0), Dial: dialWithBackoff},
		{Name: "fair-credit", Title: "Fair queue with credit", Serve: serveFairQueue(burst), Dial: dialWithBackoff},
		{Name: "fair-short", Title: "Fair queue, short", Serve: serveShortQueue, Dial: dialWithBackoff},
		{Name: "delay", Title: "Delay on x/time/rate", Serve: serveDelayed, Dial: dialWithBackoff},
		{Name: "global", Title: "x/rate, global", Serve: serveGlobalRate, Dial: dialWithBackoff},
		{Name: "subnet", Title: "x/rate, per subnet", NeedsSubnets: true, Serve: serveSubnetRate, Dial: dialWithBackoff},
		{Name: "failsafe", Title: "failsafe-go", Serve: serveFailsafe, Dial: dialWithThrottler},
		{Name: "limits", Title: "go-concurrency-limits", Serve: serveConcurrencyLimits, Dial: dialWithBackoff},
	}
}

// Named returns the contender with the given name.
func Named(name string) (Contender, error) {
	for _, c := range All() {
		if c.Name == name {
			return c, nil
		}
	}
	return Contender{}, fmt.Errorf("unknown contender %q: choose from %s", name, strings.Join(Names(), ", "))
}

// Names returns the names of all the contenders.
func Names() (names []string) {
	for _, c := range All() {
		names = append(names, c.Name)
	}
	return names
}

// refuse turns a stream away as go-libp2p's own limiter does.
func refuse(s network.Stream) { s.ResetWithError(network.StreamRateLimited) }
