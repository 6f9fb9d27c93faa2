package trial

import (
	"context"
	"errors"
	"io"
	"runtime"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/sluice-p2p/sluice/internal/localhost"
)

func playServerRole(parent pipe) error {
	var p Plan
	if err := parent.in.Decode(&p); err != nil {
		return err
	}
	if p.Workload.CPU {
		runtime.GOMAXPROCS(p.Workers)
	}
	h, err := localhost.New(localhost.TCP)
	if err != nil {
		return err
	}
	defer h.Close()
	before := liveBytes()
	srv, err := newServer(p, h)
	if err != nil {
		return err
	}
	installed := liveBytes() - before

	var start cue
	if err := errors.Join(parent.out.Encode(host.InfoFromHost(h)), parent.in.Decode(&start)); err != nil {
		return err
	}
	connected := liveBytes()
	log := srv.play(start)
	log.Memory = installed + liveBytes() - connected
	srv.backend.close()
	if err := parent.out.Encode(log); err != nil {
		return err
	}
	// The clients are still sending, so stay until the parent hangs up.
	if err := parent.in.Decode(&start); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// liveBytes returns the size of the reachable heap and of the stacks.
func liveBytes() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool survives one collection
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

func playClientsRole(parent pipe) error {
	var c casting
	if err := parent.in.Decode(&c); err != nil {
		return err
	}
	ctx := context.Background()
	var clients []*client
	for i, part := range c.Plan.cast() {
		if i%clientProcesses != c.First {
			continue
		}
		h, err := localhost.New(localhost.TCP)
		if err != nil {
			return err
		}
		defer h.Close()
		part.rtt = 0
		client, err := newClient(c.Plan, part, h, c.Server.ID)
		if err := errors.Join(err, h.Connect(ctx, c.Server)); err != nil {
			return err
		}
		clients = append(clients, client)
	}

	var start cue
	if err := errors.Join(parent.out.Encode(floodersOf(clients)), parent.in.Decode(&start)); err != nil {
		return err
	}
	logs, err := playAll(ctx, c.Plan, clients, start.Start)
	if err != nil {
		return err
	}
	return parent.out.Encode(logs)
}
