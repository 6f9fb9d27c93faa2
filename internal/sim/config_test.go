package sim

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBadConfigIsNamed(t *testing.T) {
	for cause, spoil := range map[string]func(*Config){
		"law must be one of":  func(c *Config) { c.Law = "tcp" },
		"start must be":       func(c *Config) { c.Start = "" },
		"estimator must be":   func(c *Config) { c.Estimator = "guess" },
		"clients (n)":         func(c *Config) { c.Clients = 0 },
		"slots (σ) must":      func(c *Config) { c.Slots = MaxSlots + 1 },
		"network size (N)":    func(c *Config) { c.NetworkSize = -1 },
		"the band must":       func(c *Config) { c.Low = math.NaN() },
		"ceiling (p̂) must":   func(c *Config) { c.Ceiling = 2 },
		"p_min":               func(c *Config) { c.Least = -1 },
		"loss":                func(c *Config) { c.Loss = 1 },
		"window (Δ)":          func(c *Config) { c.Window = 1 },
		"delay":               func(c *Config) { c.Delay = -1 },
		"rounds to wait":      func(c *Config) { c.Horizon = MaxRounds + 1 },
		"rounds to watch":     func(c *Config) { c.Watch = math.MaxUint64 },
		"after event 5:leave": func(c *Config) { c.Events = []Event{{9, Join, 1}, {5, Leave, 100}} },
		"too few clients":     func(c *Config) { c.Clients = 9 },
		"could jump it":       func(c *Config) { c.Low = 13 },
		"are not counted":     func(c *Config) { c.High = 16 },
		"silence = 5":         func(c *Config) { c.Law, c.Silence = Share, 5 },
	} {
		c := Default(Paper, 100)
		spoil(&c)
		_, err := Run(t.Context(), c, 1, nil)
		require.ErrorContains(t, err, cause)
	}
}

func TestWindowFollowsFromN(t *testing.T) {
	c := Default(Paper, 100)
	resolved, err := c.Resolve()
	require.NoError(t, err)
	require.Equal(t, 54, resolved.Window)

	c.NetworkSize = 1 << 20
	resolved, err = c.Resolve()
	require.NoError(t, err)
	require.Equal(t, 160, resolved.Window)
}

func TestParseEvent(t *testing.T) {
	e, err := ParseEvent("500:join=20")
	require.NoError(t, err)
	require.Equal(t, Event{Round: 500, Change: Join, Clients: 20}, e)
	for _, text := range []string{"", "5", "5:join", "5:join=0", "5:leave=x", "-5:corrupt", "5:corrupt=1", "5:dance=1"} {
		_, err := ParseEvent(text)
		require.Error(t, err, text)
	}
}

func FuzzParseEvent(f *testing.F) {
	for _, text := range []string{"0:corrupt", "10:join=+3", "7:leave=1", "1:=", "99999999999999999999:join=1"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := ParseEvent(text)
		if err != nil {
			return
		}
		again, err := ParseEvent(e.String())
		require.NoError(t, err)
		require.Equal(t, e, again)
	})
}
