package demo

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/overlay"
)

// settings are the flags, checked.
type settings struct {
	capacity float64
	law      string
	metrics  string            // the address to serve them on, if any
	tracer   congestion.Tracer // that collects them

	nodes    int
	duration time.Duration
	overload float64
	seed     uint64
	json     bool
	report   string

	single  bool // one node, not a swarm
	listen  multiaddr.Multiaddr
	join    *peer.AddrInfo
	keyFile string
}

var (
	singleFlags = []string{"listen", "join", "key"}
	swarmFlags  = []string{"nodes", "duration", "overload", "seed", "json", "report"}
)

func parseFlags(o *Overlay, args []string, help io.Writer) (*settings, error) {
	s := settings{nodes: 32, duration: cmp.Or(o.Duration, 10*time.Second), seed: 1}
	flags := flag.NewFlagSet(o.Name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Float64Var(&s.capacity, "capacity", o.Capacity, "messages a second that each node admits")
	flags.StringVar(&s.law, "law", "share", "congestion control: share, paper or none")
	flags.Func("metrics", "serve Prometheus metrics on this loopback `address`, such as 127.0.0.1:9090", loopback(&s.metrics))
	flags.Func("nodes", "demo: `number` of nodes (default 32)", whole(&s.nodes))
	flags.Func("duration", fmt.Sprintf("demo: the `time` to send for (default %v)", s.duration), duration(&s.duration))
	flags.Float64Var(&s.overload, "overload", 4, "demo: offered load, as a multiple of the overlay's nominal throughput")
	flags.Func("seed", "demo: a `number` that fixes the peer IDs and the shape of the overlay (default 1)", whole(&s.seed))
	flags.BoolVar(&s.json, "json", false, "demo: print only the summary, as one JSON object")
	flags.Func("report", "demo: write a self-contained HTML report to this `file`", fileName(&s.report))
	listen := flags.String("listen", localhost.TCP, "run one node, on this `multiaddr`")
	join := flags.String("join", "", "run one node, which joins the member at this `multiaddr`")
	flags.Func("key", "run one node, at a fixed port, with the private key in this `file`, which is created if missing", fileName(&s.keyFile))

	if err := flags.Parse(args); err != nil {
		if errors.Is(err, flag.ErrHelp) {
			fmt.Fprintf(help, "%s\n\nWith none of -listen, -join and -key, it runs a demo on loopback.\n\n", o.About)
			flags.SetOutput(help)
			flags.PrintDefaults()
		}
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	single, swarm := firstSet(flags, singleFlags), firstSet(flags, swarmFlags)
	if s.single = single != ""; s.single && swarm != "" {
		return nil, fmt.Errorf("-%s runs one node, but -%s is for the demo", single, swarm)
	}
	var listenErr, joinErr, lawErr error
	s.listen, listenErr = parseAddress("listen", *listen)
	if firstSet(flags, []string{"join"}) != "" {
		s.join, joinErr = parseMember(*join)
	}
	if !slices.Contains([]string{"share", "paper", "none"}, s.law) {
		lawErr = fmt.Errorf("-law must be share, paper or none, got %q", s.law)
	} else if s.law == "none" && s.metrics != "" {
		lawErr = errors.New("-metrics reports on congestion control, which -law none turns off")
	}
	return &s, errors.Join(listenErr, joinErr, lawErr,
		inRange("capacity", s.capacity, 1, 100_000),
		inRange("nodes", s.nodes, 2, 500),
		inRange("duration", s.duration, 100*time.Millisecond, time.Hour),
		inRange("overload", s.overload, 0.01, 100))
}

// firstSet returns one of the named flags that the user gave, or "".
func firstSet(flags *flag.FlagSet, names []string) (name string) {
	flags.Visit(func(f *flag.Flag) {
		if slices.Contains(names, f.Name) {
			name = cmp.Or(name, f.Name)
		}
	})
	return name
}

func inRange[T cmp.Ordered](name string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("-%s must be from %v to %v, got %v", name, least, most, value)
}

func parseAddress(name, text string) (multiaddr.Multiaddr, error) {
	addr, err := multiaddr.NewMultiaddr(strings.TrimSpace(text))
	if err != nil {
		return nil, fmt.Errorf("-%s address is malformed: %w", name, err)
	}
	return addr, nil
}

func parseMember(text string) (*peer.AddrInfo, error) {
	addr, err := parseAddress("join", text)
	if err != nil {
		return nil, err
	}
	member, err := peer.AddrInfoFromP2pAddr(addr)
	if err != nil || len(member.Addrs) == 0 {
		return nil, fmt.Errorf("-join address is malformed: %q is not of the form /ip4/HOST/tcp/PORT/p2p/PEER_ID", text)
	}
	return member, nil
}

// config returns the configuration of each node.
func (s *settings) config(o *Overlay, handler overlay.Handler) overlay.Config {
	config := overlay.Config{Protocol: protocol.ID("/sluice-example/" + o.Name), Handler: handler}
	switch s.law {
	case "none":
		config.DropAbove = s.capacity
	case "paper":
		// A sender sends at most once a round, and a node has few senders, so
		// rounds must have few slots.
		config.Server = []congestion.ServerOption{
			congestion.WithCapacity(s.capacity),
			congestion.WithLaw(congestion.Paper),
			congestion.WithPaperParams(congestion.PaperParams{Slots: 4, Low: 2, High: 3.2, Tolerance: 0.05, Ceiling: 1}),
		}
	default:
		config.Server = []congestion.ServerOption{congestion.WithCapacity(s.capacity)}
	}
	if s.tracer != nil && s.law != "none" {
		config.Server = append(config.Server, congestion.WithTracer(s.tracer))
	}
	return config
}
