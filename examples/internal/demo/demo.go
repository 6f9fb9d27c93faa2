// Package demo is the program behind the tree and debruijn examples. It runs an
// overlay either as a whole, overloaded, in one process, or one node a process.
package demo

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sluice-p2p/sluice/overlay"
)

// Overlay is what an example adds to the program: a topology.
type Overlay struct {
	// Name is the command's, and About opens its help.
	Name, About string
	// Capacity is the default of -capacity.
	Capacity float64
	// Duration is the default of -duration, or zero for 10 s. It should be twice the time to settle.
	Duration time.Duration
	// Sinks is how many of the first nodes send no load.
	Sinks int
	// Throughput returns the messages a second that -overload is a multiple of.
	Throughput func(nodes int, capacity float64) float64
	// Start creates an overlay or, if via is not nil, joins one. A node shows
	// what it hears other than through config.Handler by calling show.
	Start func(ctx context.Context, h host.Host, via *peer.AddrInfo, config overlay.Config, show func(what string, payload []byte)) (Member, error)
	// Layout places the nodes in a picture, given each one's edges as indexes.
	Layout func(ids []peer.ID, edges [][]int) []Point
}

// Point is a place in a picture, in any units.
type Point struct{ X, Y float64 }

// Member is a running node.
type Member interface {
	// Offer tries to send one message of the load, without waiting.
	Offer(payload []byte) error
	// Say sends a line that the user typed, and returns the reply, if any.
	Say(ctx context.Context, line []byte) (reply []byte, err error)
	// Neighbours returns the peers that the node forwards to.
	Neighbours() []peer.ID
	Stats() overlay.Stats
	Leave(context.Context) error
	Close() error
}

// Main runs the program, and exits with 1 after a failure or 2 after bad usage.
func Main(o Overlay) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once
	os.Exit(Run(ctx, o, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// Run is Main with its surroundings passed in. It returns the exit status.
func Run(ctx context.Context, o Overlay, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	s, err := parseFlags(&o, args, stdout)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return 0
	case err != nil:
		fmt.Fprintf(stderr, "%s: %v\nRun with -help for the flags.\n", o.Name, err)
		return 2
	}
	if err := run(ctx, &o, s, stdin, stdout, stderr); err != nil {
		// The topology's package has the command's name, and may have put it first.
		fmt.Fprintf(stderr, "%s: %s\n", o.Name, strings.TrimPrefix(err.Error(), o.Name+": "))
		return 1
	}
	return 0
}

func run(ctx context.Context, o *Overlay, s *settings, stdin io.Reader, stdout, stderr io.Writer) error {
	if s.metrics != "" {
		tracer, stop, err := serveMetrics(s.metrics, stderr)
		if err != nil {
			return fmt.Errorf("-metrics: %w", err)
		}
		defer stop()
		s.tracer = tracer
	}
	if s.single {
		return runSingle(ctx, o, s, stdin, stdout, stderr)
	}
	return runDemo(ctx, o, s, stdout)
}
