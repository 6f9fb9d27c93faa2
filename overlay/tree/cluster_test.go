package tree_test

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay/internal/overlaytest"
	"github.com/sluice-p2p/sluice/overlay/tree"
)

type member struct {
	*tree.Node
	host host.Host

	mu    sync.Mutex
	heard []string // broadcasts
}

func (m *member) broadcasts() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.heard)
}

// cluster is a tree of real hosts in virtual time.
type cluster struct {
	t        *testing.T
	net      *testnet.Net
	rng      *rand.Rand
	ledger   overlaytest.Ledger
	capacity float64
	adjust   func(*tree.Config)
	members  []*member // the live ones, the root first
	turn     int       // of the sources
}

func newCluster(t *testing.T, capacity float64, adjust func(*tree.Config)) *cluster {
	c := &cluster{t: t, net: testnet.New(t, 1), rng: rand.New(rand.NewPCG(1, 2)), capacity: capacity, adjust: adjust}
	c.members = []*member{c.start(overlaytest.Hosts(c.net, c.rng, 1)[0], nil)}
	return c
}

// start runs a node on h: a root, unless it has a member to join through.
func (c *cluster) start(h host.Host, via *member) *member {
	m := &member{host: h}
	config := tree.Config{
		Config: overlaytest.Config(c.capacity, c.ledger.Handler(h.ID())),
		OnBroadcast: func(_ context.Context, payload []byte) {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.heard = append(m.heard, string(payload))
		},
	}
	if c.adjust != nil {
		c.adjust(&config)
	}
	var err error
	if via == nil {
		m.Node, err = tree.Create(h, config)
	} else {
		m.Node, err = tree.Join(c.t.Context(), h, *host.InfoFromHost(via.host), config)
	}
	require.NoError(c.t, err)
	c.t.Cleanup(func() { assert.NoError(c.t, m.Close()) })
	return m
}

func (c *cluster) join(via *member) *member {
	m := c.start(overlaytest.Hosts(c.net, c.rng, 1)[0], via)
	c.members = append(c.members, m)
	return m
}

// growAtRandom has nodes join through random members, and lets the counts settle.
func (c *cluster) growAtRandom(size int) {
	for len(c.members) < size {
		c.join(c.members[c.rng.IntN(len(c.members))])
	}
	c.settle(time.Minute)
}

// growLopsided gives the root a leaf, a chain of six, and all the rest in one subtree.
func (c *cluster) growLopsided(size int) {
	root := c.members[0]
	c.join(root)
	for via := root; len(c.members) < 8; {
		via = c.join(via)
	}
	for c.join(root); len(c.members) < size; {
		c.join(c.members[8+c.rng.IntN(len(c.members)-8)])
	}
	c.settle(time.Minute)
}

func (c *cluster) settle(limit time.Duration) {
	overlaytest.Await(c.t, limit, "every node knows the size of the tree", func() bool {
		return c.connected() && !slices.ContainsFunc(c.members, func(m *member) bool {
			return m.Position().NetworkSize != len(c.members)
		})
	})
}

// connected reports whether every member has a path to the root. It fails the
// test at a cycle, or at a node with too many children.
func (c *cluster) connected() bool {
	parents := make(map[peer.ID]peer.ID)
	for _, m := range c.members {
		p := m.Position()
		require.LessOrEqual(c.t, len(p.Children), 4)
		parents[m.host.ID()] = p.Parent
	}
	all := true
	for id := range parents {
		for steps := 0; parents[id] != ""; steps++ {
			require.Less(c.t, steps, len(parents), "cycle")
			id = parents[id]
		}
		all = all && id == c.members[0].host.ID()
	}
	return all
}

// remove takes random members off the list, parents first but never the root.
func (c *cluster) remove(count int) (removed []*member) {
	for len(removed) < count {
		i := 1 + c.rng.IntN(len(c.members)-1)
		if m := c.members[i]; len(m.Position().Children) > 0 || len(removed) >= count/2 {
			removed, c.members = append(removed, m), slices.Delete(c.members, i, i+1)
		}
	}
	return removed
}

// trySend has the next source offer a report. The root is not one.
func (c *cluster) trySend() error {
	c.turn++
	source := 1 + c.turn%(len(c.members)-1)
	return c.ledger.Send(source, 0, c.members[source].TrySend)
}
