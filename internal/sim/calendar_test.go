package sim

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestCalendarKeepsTheLatestAppointments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		due := slices.Repeat([]uint64{never}, 8)
		c, today := calendar{due: slices.Clone(due)}, uint64(0)
		for range 60 {
			if c.next() == never || rapid.Bool().Draw(t, "book") {
				client := rapid.IntRange(0, len(due)-1).Draw(t, "client")
				due[client] = today + rapid.Uint64Max(1<<40).Draw(t, "gap")
				c.book(client, due[client])
				continue
			}
			require.LessOrEqual(t, c.next(), slices.Min(due))
			today = max(today, c.next()-min(rapid.Uint64Max(2).Draw(t, "early"), c.next()))
			for _, client := range c.take(today, nil) {
				require.Equal(t, today, due[client])
				due[client] = never
			}
			require.Greater(t, slices.Min(due), today)
		}
	})
}
