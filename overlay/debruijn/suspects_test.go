package debruijn

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
)

func TestOtherSideOfAPartitionOutlastsLaterChurn(t *testing.T) {
	var s suspects
	now := time.Now()
	lose := func(kind string, count int, gap time.Duration) {
		for i := range count {
			now = now.Add(gap)
			s.add(now, newContact(peer.AddrInfo{ID: peer.ID(fmt.Sprint(kind, i))}))
			assert.True(t, s.shuns(now, peer.ID(fmt.Sprint(kind, i))))
		}
	}
	lose("earlier", 100, time.Hour)
	lose("cut off", 20, time.Second)
	lose("later", 2000, time.Hour)
	assert.Len(t, s.list, maxSuspects)
	assert.True(t, slices.ContainsFunc(s.list, func(x suspect) bool { return x.ID[0] == 'c' }))
}
