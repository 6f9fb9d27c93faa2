package trial

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
)

// roleVariable names the environment variable that makes this program play a
// role in a trial. The two ends then exchange JSON over its standard streams.
const roleVariable = "SLUICE_COMPARE_ROLE"

type role string

const (
	virtualRole role = "virtual"
	serverRole  role = "server"
	clientsRole role = "clients"
)

// pipe is one end of the conversation with a process.
type pipe struct {
	in  *json.Decoder
	out *json.Encoder
}

func newPipe(r io.Reader, w io.Writer) pipe { return pipe{json.NewDecoder(r), json.NewEncoder(w)} }

// process is a copy of this program that plays a role.
type process struct {
	pipe
	role   role
	cmd    *exec.Cmd
	stdin  io.Closer
	stderr bytes.Buffer
}

// spawn starts a process, which is killed if ctx ends.
func spawn(ctx context.Context, r role, env ...string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{role: r, cmd: exec.CommandContext(ctx, self)}
	p.cmd.Env = append(append(os.Environ(), roleVariable+"="+string(r)), env...)
	p.cmd.Stderr = &p.stderr
	stdin, inErr := p.cmd.StdinPipe()
	stdout, outErr := p.cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	p.pipe, p.stdin = newPipe(stdout, stdin), stdin
	return p, p.cmd.Start()
}

// wait hangs up on the process and waits for it. If it failed, the error has
// what it said.
func (p *process) wait() error {
	_ = p.stdin.Close()
	if err := p.cmd.Wait(); err != nil {
		return fmt.Errorf("%s process: %w\n%s", p.role, err, bytes.TrimSpace(p.stderr.Bytes()))
	}
	return nil
}

// PlayRole must be called first in main. In a process that [Virtual] or
// [Loopback] started, it plays the role and exits. In any other it does nothing.
func PlayRole() {
	var play func(pipe) error
	switch r := role(os.Getenv(roleVariable)); r {
	case "":
		return
	case virtualRole:
		play = playVirtualRole
	case serverRole:
		play = playServerRole
	case clientsRole:
		play = playClientsRole
	default:
		play = func(pipe) error { return fmt.Errorf("%s names no role: %q", roleVariable, r) }
	}
	parent := newPipe(os.Stdin, os.Stdout)
	os.Stdout = os.Stderr // whatever else is printed stays out of the conversation
	if err := play(parent); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
