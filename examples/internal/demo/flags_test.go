package demo

import (
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBadFlagsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-nodes 1":                       "-nodes must be from 2",
		"-nodes many":                    "flag -nodes",
		"-capacity NaN":                  "-capacity must be",
		"-capacity -5":                   "-capacity must be",
		"-duration 0":                    "-duration must be",
		"-duration 10":                   "flag -duration: it needs a unit",
		"-nodes 0501":                    "got 501",
		"-seed -1":                       "not a whole number",
		"-key=":                          "flag -key: the file name is empty",
		"-report -json":                  "flag -report: it looks like a flag",
		"-metrics :9090":                 "not a loopback address",
		"-metrics 9090":                  "HOST:PORT",
		"-metrics localhost:0 -law none": "-law none turns off",
		"-overload Inf":                  "-overload must be",
		"-law fair":                      "share, paper or none",
		"-key file -json":                "-key runs one node, but -json is for the demo",
		"-json true":                     `unexpected argument "true"`,
	} {
		var stdout, stderr strings.Builder
		assert.Equal(t, 2, Run(t.Context(), Overlay{Capacity: 1}, strings.Fields(args), nil, &stdout, &stderr), args)
		assert.Contains(t, stderr.String(), want)
		assert.Empty(t, stdout.String())
	}
}

func TestHelpIsNotAnError(t *testing.T) {
	var stdout strings.Builder
	assert.Zero(t, Run(t.Context(), Overlay{About: "What it is."}, []string{"-help"}, nil, &stdout, io.Discard))
	assert.Regexp(t, `(?s)^What it is.*-join multiaddr`, stdout.String())
}

func FuzzMember(f *testing.F) {
	f.Add(" /ip4/127.0.0.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA\r\n")
	f.Add("/ip6/::1/udp/1/quic-v1")
	f.Fuzz(func(t *testing.T, text string) {
		member, err := parseMember(text)
		if err != nil {
			require.ErrorContains(t, err, "-join address is malformed")
			return
		}
		_, err = peer.IDFromBytes([]byte(member.ID))
		require.NoError(t, err)
		require.Len(t, member.Addrs, 1)
	})
}

func FuzzFlags(f *testing.F) {
	f.Add("-nodes 010 -seed 0x1f -duration 2s -report r.html -metrics localhost:0")
	f.Fuzz(func(t *testing.T, args string) {
		if s, err := parseFlags(&Overlay{Capacity: 1}, strings.Fields(args), io.Discard); err == nil {
			require.GreaterOrEqual(t, s.nodes, 2)
			require.NotRegexp(t, "^-", s.report)
			require.True(t, s.metrics == "" || netip.MustParseAddrPort(s.metrics).Addr().IsLoopback())
		}
	})
}
