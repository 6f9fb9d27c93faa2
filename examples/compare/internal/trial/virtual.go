package trial

import (
	"cmp"
	"context"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
)

// drainTime is ample for the streams that are open at the end of a trial to close.
const drainTime = time.Minute

// playVirtual plays a whole trial in this process, over in-memory QUIC and in
// virtual time, which Go offers only to a testing.T.
func (p Plan) playVirtual(t *testing.T) (figures Figures) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(drainTime) }) // runs last, once the hosts are closed
		net := testnet.New(t, p.Seed)
		serverHost := net.Host(0)
		srv, err := newServer(p, serverHost)
		require.NoError(t, err)

		var hosts []host.Host
		var clients []*client
		for _, part := range p.cast() {
			h := net.Host(part.rtt)
			c, err := newClient(p, part, h, serverHost.ID())
			require.NoError(t, err)
			hosts, clients = append(hosts, h), append(clients, c)
		}
		testnet.Connect(t, serverHost, hosts...)

		start := cue{Start: time.Now(), Flooders: floodersOf(clients)}
		served := make(chan serverLog, 1)
		go func() { served <- srv.play(start) }()
		logs, err := playAll(t.Context(), p, clients, start.Start)
		log := <-served
		srv.backend.close()
		require.NoError(t, err)
		figures = p.figures(log, logs)
	})
	return figures
}

// Virtual plays a trial in virtual time. Each has a process and one core to
// itself, since a bubble gains little from a second core.
func Virtual(ctx context.Context, p Plan) (f Figures, err error) {
	child, err := spawn(ctx, virtualRole, "GOMAXPROCS=1", "GOGC=400")
	if err != nil {
		return f, err
	}
	if err = child.out.Encode(p); err == nil {
		err = child.in.Decode(&f)
	}
	return f, cmp.Or(child.wait(), err)
}

// playVirtualRole borrows a testing.T from testing.Main, which exits the process.
func playVirtualRole(parent pipe) error {
	var p Plan
	if err := parent.in.Decode(&p); err != nil {
		return err
	}
	play := func(t *testing.T) { require.NoError(t, parent.out.Encode(p.playVirtual(t))) }
	testing.Main(regexp.MatchString, []testing.InternalTest{{Name: "trial", F: play}}, nil, nil)
	return nil
}
