package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/kubo/cmd/ipfs/kubo"
	"github.com/stretchr/testify/require"
)

// A build is a kind of ipfs command. The test binary acts as the one that buildVariable names.
type build string

const (
	withPlugin build = "plugin"
	plain      build = "plain"

	buildVariable = "SLUICE_TEST_IPFS"
	longestWait   = time.Minute
)

func TestMain(m *testing.M) {
	switch build(os.Getenv(buildVariable)) {
	case withPlugin:
		main()
	case plain:
		os.Exit(kubo.Start(kubo.BuildDefaultEnv))
	}
	m.Run()
}

// node is a repository, and the daemon that runs on it once started.
type node struct {
	t      *testing.T
	build  build
	repo   string
	api    string
	daemon *exec.Cmd
	exited chan struct{}
}

// newNode returns a node that keeps to loopback: the test profile turns off bootstrap peers,
// mDNS, port mapping, AutoTLS and AutoConf.
func newNode(t *testing.T, b build) *node {
	n := &node{t: t, build: b, repo: t.TempDir()}
	n.run("init", "--profile", "test")
	return n
}

func (n *node) command(ctx context.Context, args ...string) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(n.t, err)
	cmd := exec.CommandContext(ctx, self, args...)
	cmd.Env = []string{buildVariable + "=" + string(n.build), "IPFS_PATH=" + n.repo, "HOME=" + n.repo, "IPFS_TELEMETRY=off"}
	return cmd
}

// try runs an ipfs command to its end, and returns what it printed.
func (n *node) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(n.t.Context(), longestWait)
	defer cancel()
	out, err := n.command(ctx, args...).CombinedOutput()
	return string(out), err
}

func (n *node) run(args ...string) string {
	out, err := n.try(args...)
	require.NoError(n.t, err, "ipfs %v: %s", args, out)
	return out
}

// start runs the daemon until stop or the end of the test.
func (n *node) start(args ...string) *node {
	log, err := os.Create(filepath.Join(n.repo, "log"))
	require.NoError(n.t, err)
	defer log.Close()
	daemon, exited := n.command(n.t.Context(), append([]string{"daemon", "--routing", "dht"}, args...)...), make(chan struct{})
	daemon.Stdout, daemon.Stderr = log, log
	require.NoError(n.t, daemon.Start())
	go func() {
		_ = daemon.Wait() // ProcessState has the result
		close(exited)
	}()
	n.t.Cleanup(func() { <-exited })
	n.daemon, n.exited = daemon, exited

	for timeout := time.After(longestWait); !strings.Contains(n.log(), "Daemon is ready"); {
		select {
		case <-exited:
			require.Fail(n.t, "the daemon exited", n.log())
		case <-timeout:
			require.Fail(n.t, "the daemon did not start", n.log())
		case <-time.After(20 * time.Millisecond):
		}
	}
	address, err := os.ReadFile(filepath.Join(n.repo, "api"))
	require.NoError(n.t, err)
	n.api = "http://127.0.0.1:" + filepath.Base(string(address)) + "/api/v0/"
	return n
}

// stop interrupts the daemon, and returns how long it took to exit.
func (n *node) stop() time.Duration {
	began := time.Now()
	require.NoError(n.t, n.daemon.Process.Signal(os.Interrupt))
	select {
	case <-n.exited:
		require.Zero(n.t, n.daemon.ProcessState.ExitCode(), n.log())
	case <-time.After(longestWait):
		require.Fail(n.t, "the daemon did not stop", n.log())
	}
	return time.Since(began)
}

func (n *node) log() string {
	log, err := os.ReadFile(filepath.Join(n.repo, "log"))
	require.NoError(n.t, err)
	return string(log)
}

// post calls the daemon's RPC API, which costs far less than a command.
func (n *node) post(ctx context.Context, call, contentType string, body io.Reader) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, n.api+call, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", contentType)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s: %s", call, response.Status, reply)
	}
	return reply, err
}

func ask[Reply any](n *node, call, contentType string, body io.Reader) (reply Reply) {
	ctx, cancel := context.WithTimeout(n.t.Context(), longestWait)
	defer cancel()
	data, err := n.post(ctx, call, contentType, body)
	require.NoError(n.t, err)
	require.NoError(n.t, json.Unmarshal(data, &reply))
	return reply
}

type identity struct{ Addresses, Protocols []string }

func (n *node) identity() identity { return ask[identity](n, "id", "", nil) }

func (n *node) connect(to *node) {
	ask[struct{}](n, "swarm/connect?arg="+url.QueryEscape(to.identity().Addresses[0]), "", nil)
}

// file is random data that a node has added.
type file struct {
	cid  string
	data []byte
}

func (n *node) add(size int) file {
	data := make([]byte, size)
	rand.Read(data)
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, err := form.CreateFormFile("file", "random")
	require.NoError(n.t, err)
	_, err = part.Write(data)
	require.NoError(n.t, err)
	require.NoError(n.t, form.Close())
	return file{ask[struct{ Hash string }](n, "add?pin=false", form.FormDataContentType(), &body).Hash, data}
}

func (n *node) addSeveral(count, size int) []file {
	files := make([]file, count)
	for i := range files {
		files[i] = n.add(size)
	}
	return files
}

// fetch downloads f, checks it, and returns how long that took.
func (n *node) fetch(f file) time.Duration {
	ctx, cancel := context.WithTimeout(n.t.Context(), longestWait)
	defer cancel()
	began := time.Now()
	data, err := n.post(ctx, "cat?arg="+f.cid, "", nil)
	took := time.Since(began)
	require.NoError(n.t, err)
	require.True(n.t, bytes.Equal(f.data, data), "the file arrived changed")
	return took
}

// beginFetching downloads the files, all at once, until they are done or the test ends.
func (n *node) beginFetching(files ...file) {
	for _, f := range files {
		done := make(chan struct{})
		go func() {
			defer close(done)
			if _, err := n.post(n.t.Context(), "cat?arg="+f.cid, "", nil); err != nil && n.t.Context().Err() == nil {
				n.t.Errorf("download failed: %v", err)
			}
		}()
		n.t.Cleanup(func() { <-done })
	}
}

// received returns the bytes of the distinct blocks that Bitswap has brought.
func (n *node) received() float64 {
	stat := ask[struct{ DataReceived, DupDataReceived float64 }](n, "bitswap/stat", "", nil)
	return stat.DataReceived - stat.DupDataReceived
}
