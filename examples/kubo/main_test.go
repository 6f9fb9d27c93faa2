package main

import (
	"flag"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/internal/chart"
	"github.com/sluice-p2p/sluice/internal/scale"
	"github.com/sluice-p2p/sluice/internal/stats"
)

var chartPath = flag.String("chart", "", "draw the downloaders' rates to this .png or .svg `file`")

const announcement = "Sluice limits Bitswap uploads to "

func limitedNode(t *testing.T, limit string) *node {
	n := newNode(t, withPlugin)
	n.run("config", limitPath, limit)
	return n
}

// peerOf starts a plain daemon, and connects it to the server.
func peerOf(server *node) *node {
	n := newNode(server.t, plain).start()
	n.connect(server)
	return n
}

// ratesOver returns the bytes a second that each node receives, and their sum.
func ratesOver(span time.Duration, nodes ...*node) (rates []float64, total float64) {
	before, began := make([]float64, len(nodes)), make([]time.Time, len(nodes))
	for i, n := range nodes {
		before[i], began[i] = n.received(), time.Now()
	}
	time.Sleep(span)
	for i, n := range nodes {
		rates = append(rates, (n.received()-before[i])/time.Since(began[i]).Seconds())
		total += rates[i]
	}
	return rates, total
}

func TestPlainDownloadersShareTheLimit(t *testing.T) {
	scale.Heavy(t)
	const limit = 2e6
	span := scale.Pick(5*time.Second, 20*time.Second)
	size := int(limit * (span + 5*time.Second).Seconds())
	server := limitedNode(t, "2MB").start()
	require.Contains(t, server.log(), announcement+"2 MB/s")
	modest, greedy := peerOf(server), peerOf(server)
	one, four := server.add(size), server.addSeveral(4, size/4)

	modest.beginFetching(one)
	greedy.beginFetching(four...)
	time.Sleep(time.Second)
	rates, total := ratesOver(span, modest, greedy)
	t.Logf("one file and four at once: %.0f bytes a second, %.1f%% of the limit", rates, 100*total/limit)
	require.Less(t, total, 1.15*limit)
	require.Greater(t, total, 0.6*limit)
	require.InDelta(t, 0.5, rates[0]/total, 0.1)
}

// While its uploads are at a low limit, the daemon still downloads as a plain one does,
// answers a small request soon, and stops soon.
func TestBusyDaemonIsNotHeldUp(t *testing.T) {
	scale.Heavy(t)
	server := limitedNode(t, "20kB").start()
	source, control := peerOf(server), newNode(t, plain).start()
	control.connect(source)
	for _, n := range []*node{source, control} {
		n.connect(server)
		n.beginFetching(server.addSeveral(4, 1<<20)...) // 13 s a block
	}

	var own, plains []time.Duration
	size := scale.Pick(8_000_000, 64_000_000)
	for range scale.Pick(3, 9) {
		own = append(own, server.fetch(source.add(size)))
		plains = append(plains, control.fetch(source.add(size)))
	}
	t.Logf("median download of %d bytes: %v, and %v by a plain daemon", size, stats.Quantile(own, 0.5), stats.Quantile(plains, 0.5))
	require.Less(t, slices.Min(own), 3*slices.Min(plains)+time.Second/2)

	small := peerOf(server).fetch(server.add(1000))
	stopping := server.stop()
	t.Logf("a newcomer got 1 kB in %v, and the daemon stopped in %v", small, stopping)
	require.Less(t, small, 5*time.Second)
	require.Less(t, stopping, 5*time.Second)
}

func TestBadValueStopsOnlyTheDaemon(t *testing.T) {
	scale.Heavy(t)
	n := limitedNode(t, "2mb")
	out, err := n.try("daemon", "--routing", "none")
	require.Error(t, err, out)
	require.Contains(t, out, limitPath+` is "2mb": that could be bytes or bits`)
	require.Contains(t, n.run("pin", "ls"), "recursive", "offline commands work")

	n.run("config", "--json", sectionPath, "{}")
	require.NotContains(t, n.start().log(), announcement)
	require.Equal(t, newNode(t, plain).start().identity().Protocols, n.identity().Protocols)
}

func TestLimitHoldsFromTheFirstStart(t *testing.T) {
	scale.Heavy(t)
	template := limitedNode(t, "16Mbit")
	require.Contains(t, template.run("pin", "ls"), "recursive", "offline commands work")
	n := &node{t: t, build: withPlugin, repo: t.TempDir()}
	n.start("--init", "--init-config", filepath.Join(template.repo, "config"))
	require.Contains(t, n.log(), announcement+"2 MB/s")
}

// More downloaders than Kubo gives Bitswap workers, and a newcomer with small requests.
func TestCrowdSharesTheLimit(t *testing.T) {
	if !scale.Full() {
		t.Skip("starts 14 daemons: set SLUICE_FULL=1")
	}
	for _, workers := range []struct {
		name, settings string
		leastJain      float64
	}{
		{"the plugin's workers", `{}`, 0.99},
		{"Kubo's workers", `{"TaskWorkerCount": 8, "MaxOutstandingBytesPerPeer": 1048576}`, 0.8}, // not all peers reach the fair order
	} {
		t.Run(workers.name, func(t *testing.T) {
			const limit = 2e6
			server := limitedNode(t, "2MB")
			server.run("config", "--json", "Internal.Bitswap", workers.settings)
			newcomer := peerOf(server.start())
			crowd, files := make([]*node, 12), server.addSeveral(12, 16e6)
			for i := range crowd {
				crowd[i] = peerOf(server)
			}
			for i, n := range crowd {
				n.beginFetching(files[i])
			}
			time.Sleep(5 * time.Second)
			rates, total := ratesOver(30*time.Second, crowd...)
			var took []time.Duration
			for _, f := range server.addSeveral(20, 1000) {
				took = append(took, newcomer.fetch(f))
				time.Sleep(300 * time.Millisecond)
			}
			t.Logf("%.1f%% of the limit, Jain %.4f; 1 kB takes a median of %v, and at most %v",
				100*total/limit, stats.Jain(rates), stats.Quantile(took, 0.5), slices.Max(took))
			require.InEpsilon(t, limit, total, 0.1)
			require.Greater(t, stats.Jain(rates), workers.leastJain)
		})
	}
}

// Downloaders join one by one, and each newcomer gets an equal part at once.
func TestSharesFollowArrivals(t *testing.T) {
	if *chartPath == "" {
		t.Skip("takes a minute: give -chart a file")
	}
	const limit, step, stepsEach = 2e6, 4 * time.Second, 4
	server := limitedNode(t, "2MB").start()
	nodes := []*node{peerOf(server), peerOf(server), peerOf(server)}
	files := [][]file{{server.add(80e6)}, server.addSeveral(8, 6e6), {server.add(20e6)}}
	series := []chart.Series{{Name: "first peer: 1 file"}, {Name: "second: 8 files at once"}, {Name: "third: 1 file"}, {Name: "total"}}

	began := time.Now()
	for joined := 1; joined <= len(nodes); joined++ {
		nodes[joined-1].beginFetching(files[joined-1]...)
		for i := range stepsEach {
			rates, total := ratesOver(step, nodes...)
			for j, rate := range append(rates, total) {
				if s := &series[j]; j < joined || j == len(nodes) {
					s.X, s.Y, s.Markers = append(s.X, (time.Since(began)-step/2).Seconds()), append(s.Y, rate/1e6), true
				}
			}
			if i > 0 {
				require.InEpsilonSlice(t, slices.Repeat([]float64{limit / float64(joined)}, joined), rates[:joined], 0.25)
			}
		}
	}
	require.NoError(t, chart.Figure{Width: 620, Height: 280, Panels: []chart.Panel{chart.Lines{
		Title:  "Plain peers download from a Kubo daemon with an upload limit of 2MB",
		X:      chart.Axis{Label: "seconds"},
		Y:      chart.Axis{Label: "MB a second", Max: 2.5},
		Series: series,
	}}}.Save(*chartPath))
}
