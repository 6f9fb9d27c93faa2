// Package demotest holds the tests that the tree and debruijn examples share.
package demotest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/examples/internal/demo"
	"github.com/sluice-p2p/sluice/internal/localhost"
	"github.com/sluice-p2p/sluice/internal/testnet"
	"github.com/sluice-p2p/sluice/overlay"
)

// run runs an example in this process, and returns its exit status and output.
func run(ctx context.Context, o demo.Overlay, args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = demo.Run(ctx, o, args, strings.NewReader(""), &out, &errs)
	return status, out.String(), errs.String()
}

// Demo runs a short demo under each law. It checks the books, not the speed.
func Demo(t *testing.T, o demo.Overlay) {
	short := []string{"-nodes", "5", "-duration", "500ms", "-capacity", "100"}
	for _, law := range []string{"share", "paper", "none"} {
		t.Run(law, func(t *testing.T) {
			t.Parallel()
			status, stdout, stderr := run(t.Context(), o, append(short, "-json", "-law", law)...)
			require.Zero(t, status, stderr)
			var summary struct {
				Accepted, Delivered, Dropped int
				Baseline                     *struct{ Law string }
			}
			require.NoError(t, json.Unmarshal([]byte(stdout), &summary), "one object, and nothing else")
			assert.Equal(t, summary.Accepted, summary.Delivered+summary.Dropped)
			if law != "none" {
				assert.Zero(t, summary.Dropped)
				assert.Equal(t, "none", summary.Baseline.Law)
			} else {
				assert.Nil(t, summary.Baseline)
			}
			assert.Positive(t, summary.Delivered)
		})
	}
	t.Run("report", func(t *testing.T) {
		t.Parallel()
		path := filepath.Join(t.TempDir(), "report.html")
		status, stdout, stderr := run(t.Context(), o, append(short, "-report", path)...)
		require.Zero(t, status, stderr)
		assert.Regexp(t, `(?s)fairness\n +\d.* of 100, .*Jain's index.*-law share +-law none\n.*then lost +0% `, stdout)
		page, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, 3, strings.Count(string(page), `src="data:image/svg`))
		assert.Contains(t, string(page), "<td>-law none</td>")
		assert.NotRegexp(t, `https?:|href=`, string(page), "it is self-contained")
	})
}

// Processes runs four nodes as processes, each joined through the one before.
// It kills the second, and brings it back at its old address.
func Processes(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a process cannot be sent Ctrl-C")
	}
	key := filepath.Join(t.TempDir(), "node.key")
	first := start(t, "-listen", localhost.TCP, "-metrics", "127.0.0.1:0")
	second := start(t, "-join", first.addr, "-key", key)
	third := start(t, "-join", second.addr, "-listen", localhost.QUIC)
	last := start(t, "-join", third.addr)

	// Each line is either confirmed by a node that shows it, or reported.
	typed := 0
	converse := func(live ...*process) {
		t.Helper()
		for confirmed, failed := 0, 0; confirmed < 12; {
			typed++
			line := fmt.Sprintf("word%d \x1b[2J", typed)
			id := last.say(line)
			if id == "" {
				failed++
				require.Less(t, failed, 12)
				continue
			}
			confirmed++
			i := slices.IndexFunc(live, func(p *process) bool { return p.id == id })
			require.GreaterOrEqual(t, i, 0, "confirmed by %s", id)
			if live[i] != last { // whose own line came before the confirmation
				live[i].await(`^from ` + last.id + `, hops \d+: ` + quoted(line))
			}
		}
	}
	converse(first, second, third, last)
	assert.Contains(t, first.metrics(), "sluice_capacity")
	_, err := fmt.Fprintln(last.stdin, strings.Repeat("x", overlay.MaxPayload+1))
	require.NoError(t, err)
	last.await(`^not sent: line \d+ is over the limit`)
	second.kill()
	converse(first, third, last)

	again := start(t, "-join", first.addr, "-key", key)
	assert.Equal(t, second.addr, again.addr)
	interrupt(third)
	converse(first, again, last)
	interrupt(last, again, first)
}

// BadAddresses checks that each kind of bad address is told from the others.
func BadAddresses(t *testing.T, o demo.Overlay) {
	stranger := testnet.Loopback(t, localhost.TCP)
	taken := stranger.Addrs()[0].String()
	// This test's own socket, which hangs up on every caller.
	listener, err := manet.Listen(multiaddr.StringCast(localhost.TCP))
	require.NoError(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
	deaf, id := listener.Multiaddr().String(), "/p2p/"+stranger.ID().String()

	for _, c := range []struct {
		flag, address string
		status        int
		want          string
	}{
		{"-join", "", 2, "-join address is malformed"},
		{"-join", "127.0.0.1:4001", 2, "-join address is malformed"},
		{"-join", taken, 2, "-join address is malformed: .*/p2p/PEER_ID"},
		{"-join", id, 2, "-join address is malformed"},
		{"-join", deaf + id, 1, "(?s)unreachable.*" + deaf},
		{"-join", taken + id, 1, "is not a member"},
		{"-listen", "/ip4/nowhere", 2, "-listen address is malformed"},
		{"-listen", "/ip4/127.0.0.1", 1, "cannot listen on /ip4/127.0.0.1"},
		{"-listen", taken, 1, "cannot listen on " + taken},
	} {
		status, stdout, stderr := run(t.Context(), o, c.flag, c.address)
		assert.Equal(t, c.status, status, c.address)
		assert.Regexp(t, c.want, stderr)
		assert.Empty(t, stdout)
	}
}
