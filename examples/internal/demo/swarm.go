package demo

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/cryptobyte"

	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/overlay"
)

const (
	// The load is offered a tick at a time. What a slow machine falls behind by,
	// beyond maxOffers, is not offered.
	offerTick = 5 * time.Millisecond
	maxOffers = 5000
	// drainTimeout is the longest wait for the next accepted message to arrive.
	drainTimeout = 30 * time.Second
)

// swarm is a whole overlay on loopback.
type swarm struct {
	hosts   []host.Host
	members []Member
	sinks   int
	// delivered counts messages by the node that sent them.
	delivered []atomic.Uint64
	hops      atomic.Uint64
	delay     atomic.Int64 // of all that were delivered, in microseconds
	started   time.Time
}

// startSwarm has each node join through a random earlier one.
func startSwarm(ctx context.Context, o *Overlay, s *settings) (*swarm, error) {
	w := &swarm{sinks: o.Sinks, started: time.Now(), delivered: make([]atomic.Uint64, s.nodes)}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], s.seed)
	keys, shape := rand.NewChaCha8(seed), rand.New(rand.NewPCG(s.seed, 0))
	for i := range s.nodes {
		h, err := localhost.Build(keys, libp2p.ListenAddrStrings(localhost.TCP), exclusiveTCP)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("starting node %d: %w", i, err), w.close())
		}
		w.hosts = append(w.hosts, h)
		var via *peer.AddrInfo
		if i > 0 {
			via = host.InfoFromHost(w.hosts[shape.IntN(i)])
		}
		member, err := o.Start(ctx, h, via, s.config(o, w.count), func(string, []byte) {})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("starting node %d: %w", i, err), w.close())
		}
		w.members = append(w.members, member)
	}
	return w, nil
}

func (w *swarm) close() error {
	errs := make([]error, len(w.hosts))
	var wg sync.WaitGroup
	for i, h := range w.hosts {
		wg.Go(func() {
			if i < len(w.members) {
				errs[i] = w.members[i].Close()
			}
			_ = h.Close() // it complains of peers that closed first
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// payload returns the number of a source, and the time.
func (w *swarm) payload(source int) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(nil, uint16(source)), uint64(time.Since(w.started)))
}

// count is every node's handler.
func (w *swarm) count(_ context.Context, m overlay.Message) []byte {
	var (
		s      = cryptobyte.String(m.Payload)
		source uint16
		sent   uint64
	)
	if s.ReadUint16(&source) && s.ReadUint64(&sent) && int(source) < len(w.delivered) {
		w.hops.Add(uint64(m.Hops))
		w.delay.Add((time.Since(w.started) - time.Duration(sent)).Microseconds())
		w.delivered[source].Add(1)
	}
	return nil
}

// offer has the sources take turns to offer messages, at the given total rate,
// until ctx ends.
func (w *swarm) offer(ctx context.Context, perSecond float64) error {
	ticker := time.NewTicker(offerTick)
	defer ticker.Stop()
	source, due := w.sinks, 1.0
	for last := time.Now(); ; <-ticker.C {
		now := time.Now()
		due, last = min(due+perSecond*now.Sub(last).Seconds(), maxOffers), now
		for ; due >= 1; due-- {
			err := w.members[source].Offer(w.payload(source))
			if err != nil && !errors.Is(err, congestion.ErrOverloaded) {
				return err
			}
			if source++; source == len(w.members) {
				source = w.sinks
			}
		}
		if ctx.Err() != nil {
			return nil
		}
	}
}

// drain waits until every accepted message is accounted for, or none arrives any more.
func (w *swarm) drain() {
	for last := w.read(); last.pending() > 0 && time.Since(last.at) < drainTimeout; {
		time.Sleep(10 * offerTick)
		if r := w.read(); r.pending() < last.pending() {
			last = r
		}
	}
}

// edges returns each node's neighbours, as indexes.
func (w *swarm) edges() (ids []peer.ID, edges [][]int) {
	index := make(map[peer.ID]int)
	for i, h := range w.hosts {
		ids, index[h.ID()] = append(ids, h.ID()), i
	}
	edges = make([][]int, len(ids))
	for i, member := range w.members {
		for _, p := range member.Neighbours() {
			if j, ok := index[p]; ok {
				edges[i] = append(edges[i], j)
			}
		}
	}
	return ids, edges
}
