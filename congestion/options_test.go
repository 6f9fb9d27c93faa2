package congestion

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

func TestBadOptionsAreNamed(t *testing.T) {
	h := testnet.Loopback(t, localhost.TCP)
	paper := func(change func(*PaperParams)) []ServerOption {
		params := DefaultPaperParams()
		change(&params)
		return []ServerOption{WithLaw(Paper), WithCapacity(100), WithPaperParams(params)}
	}
	for _, tc := range []struct {
		named string
		opts  []ServerOption
	}{
		{"capacity", []ServerOption{WithCapacity(0)}},
		{"capacity", []ServerOption{WithCapacity(-1)}},
		{"capacity", []ServerOption{WithCapacity(math.NaN())}},
		{"capacity", []ServerOption{WithCapacity(math.Inf(1))}},
		{"network size", []ServerOption{WithNetworkSize(0)}},
		{"max handlers", []ServerOption{WithMaxHandlers(-1)}},
		{"room size", []ServerOption{WithRoomSize(0)}},
		{"room bytes", []ServerOption{WithRoomBytes(0)}},
		{"max wait", []ServerOption{WithMaxWait(-1)}},
		{"tracer", []ServerOption{WithTracer(nil)}},
		{"weights", []ServerOption{WithWeights(nil)}},
		{"allowlist", []ServerOption{WithAllowlist("")}},
		{"IPv4", []ServerOption{WithSubnets(33, 56)}},
		{"IPv6", []ServerOption{WithSubnets(24, 0)}},
		{"sketch size", []ServerOption{WithSketchSize(1)}},
		{"law", []ServerOption{WithLaw(7)}},
		{"round", []ServerOption{WithRound(0)}},
		{"window", []ServerOption{WithWindow(0)}},
		{"confidence", []ServerOption{WithLemmaWindow(math.NaN())}},
		{"size estimator", []ServerOption{WithSizeEstimator(0)}},
		{"option 2", []ServerOption{WithCapacity(1), nil}},
		{"WithLaw(Paper)", []ServerOption{WithLemmaWindow(1)}},
		{"capacity or a round", []ServerOption{WithLaw(Paper)}},
		{"capacity or a round", []ServerOption{WithLaw(Paper), WithCapacity(1), WithRound(time.Second)}},
		{"subnets", []ServerOption{WithLaw(Paper), WithCapacity(1), WithSubnets(24, 56)}},
		{"(L)", paper(func(p *PaperParams) { p.Low = p.High })},
		{"(R)", paper(func(p *PaperParams) { p.High = float64(p.Slots) })},
		{"(σ)", paper(func(p *PaperParams) { p.Slots = 0 })},
		{"(ε)", paper(func(p *PaperParams) { p.Tolerance = math.NaN() })},
		{"(p̂)", paper(func(p *PaperParams) { p.Ceiling = 2 })},
	} {
		_, err := NewServer(h, tc.opts...)
		require.ErrorContains(t, err, tc.named)
	}
	for named, opt := range map[string]ClientOption{
		"silence": WithMaxSilence(0), "waiters": WithMaxWaiters(-1), "edges": WithMaxEdges(0), "server": WithServer(nil), "option 1": nil,
	} {
		_, err := NewClient(h, opt)
		require.ErrorContains(t, err, named)
	}

	_, err := NewServer(nil)
	require.ErrorContains(t, err, "host")
	_, err = NewClient(nil)
	require.ErrorContains(t, err, "host")

	srv := newServer(t, h, WithCapacity(7))
	require.ErrorContains(t, srv.SetCapacity(math.NaN()), "capacity")
	require.ErrorContains(t, srv.SetNetworkSize(-1), "network size")
	require.Equal(t, 7.0, srv.Stats().Capacity)
	for named, config := range map[string]ProtocolConfig{
		"Framing":         {Framing: 9},
		"MaxMessageSize":  {Framing: Delimited, MaxMessageSize: -1},
		"MaxDeclaredCost": {MaxDeclaredCost: math.NaN()},
		"MaxHold":         {Framing: Marked, MaxHold: -1},
		"ExemptIf":        {Framing: Marked, ExemptIf: func([]byte) bool { return true }},
		"Confirm":         {Confirm: true},
	} {
		require.ErrorContains(t, srv.Configure(app, config), named)
	}
}
