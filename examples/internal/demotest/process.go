package demotest

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	// childEnv makes the test binary run the example instead of its tests.
	childEnv = "SLUICE_RUN_EXAMPLE"
	// lineTimeout is how long a process may take to print a line, on a busy machine.
	lineTimeout = 2 * time.Minute
)

// Main is the TestMain of an example whose tests start it as a process.
func Main(m *testing.M, main func()) {
	if os.Getenv(childEnv) != "" {
		main()
	}
	m.Run()
}

// process is one node of an example, in a process of its own.
type process struct {
	t          *testing.T
	cmd        *exec.Cmd
	stdin      io.Writer
	output     *os.File // standard output and error
	lines      *bufio.Scanner
	addr, id   string
	metricsURL string
}

// start returns once the node has printed the address to join.
func start(t *testing.T, args ...string) *process {
	self, err := os.Executable()
	require.NoError(t, err)
	output, written, err := os.Pipe()
	require.NoError(t, err)
	p := &process{t: t, cmd: exec.CommandContext(t.Context(), self, args...), output: output, lines: bufio.NewScanner(output)}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), childEnv+"=1"), written, written
	p.stdin, err = p.cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, p.cmd.Start())
	written.Close()
	t.Cleanup(func() {
		_ = p.cmd.Wait() // the end of the test's context has killed it
		output.Close()
	})
	if slices.Contains(args, "-metrics") {
		p.metricsURL = p.await(`^metrics: (http://127\.0\.0\.1:\d+/metrics)$`)[1]
	}
	match := p.await(`-join (\S+/p2p/(\w+))`)
	p.addr, p.id = match[1], match[2]
	return p
}

// await reads on to a line that matches, and returns its submatches.
func (p *process) await(pattern string) []string {
	p.t.Helper()
	require.NoError(p.t, p.output.SetReadDeadline(time.Now().Add(lineTimeout)))
	var skipped []string
	for wanted := regexp.MustCompile(pattern); p.lines.Scan(); skipped = append(skipped, p.lines.Text()) {
		if match := wanted.FindStringSubmatch(p.lines.Text()); match != nil {
			return match
		}
	}
	p.t.Fatalf("no line matches %q (%v) in %q", pattern, p.lines.Err(), skipped)
	return nil
}

// say types a line, and returns the ID of the node that confirmed it, if any did.
func (p *process) say(line string) string {
	p.t.Helper()
	_, err := fmt.Fprintln(p.stdin, line)
	require.NoError(p.t, err)
	return p.await(`^(?:delivered to (\w+)|not confirmed): ` + quoted(line))[1]
}

func (p *process) metrics() string {
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, p.metricsURL, nil)
	require.NoError(p.t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(p.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	require.NoError(p.t, err)
	return string(page)
}

func (p *process) kill() {
	require.NoError(p.t, p.cmd.Process.Kill())
	require.Error(p.t, p.cmd.Wait())
}

// interrupt presses Ctrl-C, and checks that the nodes leave cleanly.
func interrupt(processes ...*process) {
	for _, p := range processes {
		require.NoError(p.t, p.cmd.Process.Signal(os.Interrupt))
	}
	for _, p := range processes {
		p.await(`^left$`)
		require.NoError(p.t, p.cmd.Wait())
	}
}

// quoted returns the pattern of a line as nodes print it.
func quoted(line string) string { return regexp.QuoteMeta(fmt.Sprintf("%q", line)) }
