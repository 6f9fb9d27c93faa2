// Package compat tests this checkout against the code of each release.
package compat

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/scale"
)

var releases = []string{"26702ee"}

func run(t *testing.T, dir, name string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s %v: %s", filepath.Base(name), args, out)
}

// build builds the peer program in the module at root.
func build(t *testing.T, root string) string {
	program := filepath.Join(t.TempDir(), "peer")
	run(t, root, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", program, "./internal/compat/peer")
	return program
}

// checkOut returns a copy of a release, with this checkout's peer program in it.
func checkOut(t *testing.T, release string) string {
	if exec.Command("git", "cat-file", "-e", release).Run() != nil && os.Getenv("CI") == "" {
		t.Skipf("this copy has no git history with %s in it", release)
	}
	root := t.TempDir()
	run(t, "../..", "git", "archive", "-o", filepath.Join(root, "release.tar"), release)
	run(t, root, "tar", "-xf", "release.tar")
	require.NoError(t, os.RemoveAll(filepath.Join(root, "internal/compat")))
	require.NoError(t, os.CopyFS(filepath.Join(root, "internal/compat/peer"), os.DirFS("peer")))
	return root
}

func TestReleasesWorkWithThisVersionBothWays(t *testing.T) {
	scale.Heavy(t)
	current := build(t, "../..")
	for _, release := range releases {
		old := build(t, checkOut(t, release))
		for name, ends := range map[string][2]string{"serves": {old, current}, "sends": {current, old}} {
			t.Run(release+" "+name, func(t *testing.T) {
				t.Parallel()
				server := exec.CommandContext(t.Context(), ends[0], "serve")
				input, err := server.StdinPipe()
				require.NoError(t, err)
				output, err := server.StdoutPipe()
				require.NoError(t, err)
				require.NoError(t, server.Start())
				address, err := bufio.NewReader(output).ReadString('\n')
				require.NoError(t, err)

				run(t, ".", ends[1], "send", strings.TrimSpace(address))
				require.NoError(t, input.Close())
				require.NoError(t, server.Wait())
			})
		}
	}
}
