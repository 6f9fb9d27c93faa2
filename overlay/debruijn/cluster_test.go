package debruijn_test

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/conngater"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay"
	"github.com/sluice-p2p/sluice/overlay/debruijn"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
)

// capacity is every node's, in messages a second.
const capacity = 50

type member struct {
	*debruijn.Node
	host host.Host
}

// cluster is an overlay of real hosts in virtual time.
type cluster struct {
	t       *testing.T
	net     *testnet.Net
	rng     *rand.Rand
	ledger  overlaytest.Ledger
	adjust  func(*overlay.Config)
	gaters  map[peer.ID]*conngater.BasicConnectionGater
	members []member // the live ones, in ring order
}

// newCluster grows an overlay by waves that double it, and lets it settle.
func newCluster(t *testing.T, size int, adjust func(*overlay.Config)) *cluster {
	c := &cluster{t: t, net: testnet.New(t, 1), rng: rand.New(rand.NewPCG(1, 2)), adjust: adjust}
	c.gaters = make(map[peer.ID]*conngater.BasicConnectionGater)
	h := c.newHosts(1)[0]
	first, err := debruijn.Create(h, c.config(h))
	require.NoError(t, err)
	c.add(member{first, h})
	for len(c.members) < size {
		c.join(min(len(c.members), size-len(c.members)))
	}
	time.Sleep(10 * time.Second)
	return c
}

func (c *cluster) newHosts(count int) (hosts []host.Host) {
	for range count {
		gater, err := conngater.NewBasicConnectionGater(nil)
		require.NoError(c.t, err)
		h := overlaytest.Hosts(c.net, c.rng, 1, libp2p.ConnectionGater(gater))[0]
		hosts, c.gaters[h.ID()] = append(hosts, h), gater
	}
	return hosts
}

func (c *cluster) config(h host.Host) overlay.Config {
	config := overlaytest.Config(capacity, c.ledger.Handler(h.ID()))
	if c.adjust != nil {
		c.adjust(&config)
	}
	return config
}

func (c *cluster) add(m member) {
	c.t.Cleanup(func() { assert.NoError(c.t, m.Close()) })
	c.members = append(c.members, m)
	slices.SortFunc(c.members, func(a, b member) int { return cmp.Compare(a.position(), b.position()) })
}

func (m member) position() overlay.Key { return debruijn.Position(m.host.ID()) }

// startJoins has new nodes join all at once, each through a random member. The
// result waits for them.
func (c *cluster) startJoins(count int) (wait func()) {
	hosts := c.newHosts(count)
	nodes, errs := make([]*debruijn.Node, count), make([]error, count)
	var wg sync.WaitGroup
	for i, h := range hosts {
		via := *host.InfoFromHost(c.members[c.rng.IntN(len(c.members))].host)
		wg.Go(func() { nodes[i], errs[i] = debruijn.Join(c.t.Context(), h, via, c.config(h)) })
	}
	return func() {
		wg.Wait()
		for i, h := range hosts {
			if assert.NoError(c.t, errs[i]) {
				c.add(member{nodes[i], h})
			}
		}
	}
}

func (c *cluster) join(count int) { c.startJoins(count)() }

// remove takes random members off the list, and returns them.
func (c *cluster) remove(count int) (removed []member) {
	for range count {
		i := c.rng.IntN(len(c.members))
		removed = append(removed, c.members[i])
		c.members = slices.Delete(c.members, i, i+1)
	}
	return removed
}

// crash stops random members, without a word to their peers.
func (c *cluster) crash(count int) {
	for _, m := range c.remove(count) {
		c.net.Cut(m.host)
		require.NoError(c.t, m.Close())
	}
}

// owner works out a key's owner from the list of members.
func (c *cluster) owner(key overlay.Key) peer.ID {
	return slices.MinFunc(c.members, func(a, b member) int { return cmp.Compare(key-a.position(), key-b.position()) }).host.ID()
}

// ringIsWhole reports whether every member knows its true successor.
func (c *cluster) ringIsWhole() bool {
	for i, m := range c.members {
		if next := m.Neighbours(); len(next) == 0 || next[0] != c.members[(i+1)%len(c.members)].host.ID() {
			return false
		}
	}
	return true
}

func (c *cluster) trySendFrom(source int, key overlay.Key) error {
	return c.ledger.Send(source, key, func(payload []byte) error { return c.members[source].TrySend(key, payload) })
}

func (c *cluster) trySendAnywhere() error {
	return c.trySendFrom(c.rng.IntN(len(c.members)), overlay.Key(c.rng.Uint64()))
}

// requireRouting has every member request random keys, and checks who answers.
func (c *cluster) requireRouting(each int) {
	var wg sync.WaitGroup
	for source, m := range c.members {
		keys := make([]overlay.Key, each)
		for i := range keys {
			keys[i] = overlay.Key(c.rng.Uint64())
		}
		wg.Go(func() {
			for _, key := range keys {
				reply, err := m.Request(c.t.Context(), key, c.ledger.Enter(source, key))
				if assert.NoError(c.t, err) {
					assert.Equal(c.t, c.owner(key), peer.ID(reply))
				}
			}
		})
	}
	wg.Wait()
}
