package debruijn

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func FuzzRequest(f *testing.F) {
	for _, r := range []request{{verb: look}, {verb: notify, sender: model(20, 1)[0].view}, {verb: find, key: 1, hops: 2, state: []byte{3}}} {
		f.Add(r.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := parseRequest(data); err == nil {
			again, err := parseRequest(r.encode())
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
	})
}

// FuzzView also applies what parses: no view may take a table past its limits.
func FuzzView(f *testing.F) {
	tables := model(20, 1)
	f.Add(tables[1].encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := parseView(data)
		if err != nil {
			return
		}
		again, err := parseView(v.encode())
		require.NoError(t, err)
		require.Equal(t, v, again)

		own, now := *tables[0], time.Now()
		surveyed := func(now time.Time, v *view) { (&survey{image: own.image()}).hear(now, &own, v) }
		for _, apply := range []func(time.Time, *view){own.hearSuccessor, own.hearPredecessor, surveyed, own.settleAfter} {
			apply(now, &v)
			require.LessOrEqual(t, len(own.known()), maxSuccessors+maxPredecessors+maxShortcuts)
			require.Equal(t, own.known(), without(own.self.ID, own.known()))
			require.Positive(t, own.size())
			require.NotEmpty(t, own.route(v.self.position, nil).Next.ID)
		}
	})
}

// FuzzCursor checks that a message reaches its owner whatever state it carries.
func FuzzCursor(f *testing.F) {
	tables := model(20, 1)
	f.Add(uint64(1<<63), cursor{point: 1 << 60, steps: 3}.encode())
	f.Add(uint64(0), cursor{steps: 255}.encode())
	f.Fuzz(func(t *testing.T, key uint64, state []byte) {
		path := follow(t, tables, tables[0], key, state, next)
		require.True(t, path[len(path)-1].arc().contains(key))
	})
}
