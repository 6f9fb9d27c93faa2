package sluiceprom_test

import (
	"io"
	"maps"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/congestion"
	"github.com/sluice-p2p/sluice/internal/testnet"
)

func newTracer(t *testing.T) (congestion.Tracer, *prometheus.Registry) {
	registry := prometheus.NewPedanticRegistry()
	tracer, err := sluiceprom.NewTracer(registry)
	require.NoError(t, err)
	return tracer, registry
}

// scrape returns every sample, keyed by its name and the values of its labels.
func scrape(t *testing.T, registry *prometheus.Registry) map[string]float64 {
	families, err := registry.Gather()
	require.NoError(t, err)
	samples := make(map[string]float64)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name, labels := family.GetName(), ""
			for _, label := range m.GetLabel() {
				labels += " " + label.GetValue()
			}
			if h := m.GetHistogram(); h != nil {
				samples[name+"_count"+labels], samples[name+"_sum"+labels] = float64(h.GetSampleCount()), h.GetSampleSum()
			} else {
				samples[name+labels] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return samples
}

func TestMetricsAgreeWithAnOverloadedServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net := testnet.New(t, 1)
		h, flooder := net.Host(time.Millisecond), net.Host(time.Millisecond)
		tracer, registry := newTracer(t)
		server, err := congestion.NewServer(h, congestion.WithCapacity(20), congestion.WithMaxWait(time.Second),
			congestion.WithNetworkSize(77), congestion.WithTracer(tracer))
		require.NoError(t, err)
		defer server.Close()
		require.NoError(t, server.Configure("/app", congestion.ProtocolConfig{Cost: func([]byte) float64 { return 2 }}))
		server.SetStreamHandler("/app", func(s network.Stream) { s.Close() })
		testnet.Connect(t, h, flooder)

		var wg sync.WaitGroup
		for range 300 {
			wg.Go(func() {
				if s, err := flooder.NewStream(t.Context(), h.ID(), "/app"); err == nil {
					_, _ = io.Copy(io.Discard, s) // most are reset
					s.Close()
				}
			})
			time.Sleep(10 * time.Millisecond)
		}
		wg.Wait()

		stats, samples := server.Stats(), scrape(t, registry)
		require.Positive(t, stats.Admitted)
		require.Positive(t, stats.Refused+stats.Policed)
		require.Positive(t, samples["sluice_wait_seconds_sum /app"])
		delete(samples, "sluice_wait_seconds_sum /app")
		require.EqualValues(t, stats.Refused+stats.Policed, samples["sluice_refusals_total /app waited_too_long"])
		maps.DeleteFunc(samples, func(name string, _ float64) bool { return strings.HasPrefix(name, "sluice_refusals_total") })
		require.Equal(t, map[string]float64{
			"sluice_messages_total admitted /app": float64(stats.Admitted),
			"sluice_messages_total refused /app":  float64(stats.Refused),
			"sluice_messages_total policed /app":  float64(stats.Policed),
			"sluice_admitted_cost_total /app":     2 * float64(stats.Admitted),
			"sluice_wait_seconds_count /app":      float64(stats.Admitted),
			"sluice_malformed_streams_total":      0,
			"sluice_capacity":                     20,
			"sluice_load":                         stats.Load,
			"sluice_share":                        stats.Share,
			"sluice_senders":                      stats.Senders,
			"sluice_network_size":                 77,
			"sluice_waiting_messages":             0,
			"sluice_held_streams":                 0,
		}, samples)
	})
}

func TestServersThatShareATracer(t *testing.T) {
	tracer, registry := newTracer(t)
	attach := func(s congestion.ServerStats) func() {
		return tracer.Attach(func() congestion.ServerStats { return s })
	}
	first := attach(congestion.ServerStats{Malformed: 1, Waiting: 2, Held: 3, Capacity: 100, Load: 90, Share: 9, Senders: 10, NetworkSize: 50})
	second := attach(congestion.ServerStats{Malformed: 4, Waiting: 5, Held: 6, Capacity: 40, Load: 20, Share: 20, Senders: 1, NetworkSize: 70})
	require.Equal(t, map[string]float64{
		"sluice_malformed_streams_total": 5, "sluice_waiting_messages": 7, "sluice_held_streams": 9, "sluice_capacity": 140,
		"sluice_load": 110, "sluice_share": 9, "sluice_senders": 11, "sluice_network_size": 70,
	}, scrape(t, registry))

	first()
	require.EqualValues(t, 40, scrape(t, registry)["sluice_capacity"])
	second()
	require.Equal(t, map[string]float64{"sluice_malformed_streams_total": 5}, scrape(t, registry))
}

func TestBandwidth(t *testing.T) {
	tracer, registry := newTracer(t)
	detach := tracer.Attach(func() congestion.ServerStats { return congestion.ServerStats{Bandwidth: 1e6, BytesSent: 7} })
	require.Subset(t, scrape(t, registry), map[string]float64{"sluice_bandwidth_bytes_per_second": 1e6, "sluice_sent_bytes_total": 7})
	detach()
	require.Equal(t, map[string]float64{"sluice_malformed_streams_total": 0, "sluice_sent_bytes_total": 7}, scrape(t, registry))
}

func TestRegistration(t *testing.T) {
	_, err := sluiceprom.NewTracer(nil)
	require.ErrorContains(t, err, "registerer is nil")

	_, registry := newTracer(t)
	_, err = sluiceprom.NewTracer(registry)
	require.ErrorAs(t, err, new(prometheus.AlreadyRegisteredError))

	registry = prometheus.NewPedanticRegistry()
	for _, name := range []string{"dht", "pubsub"} {
		tracer, err := sluiceprom.NewTracer(prometheus.WrapRegistererWith(prometheus.Labels{"server": name}, registry))
		require.NoError(t, err)
		tracer.Decided(congestion.Decision{Protocol: "/not-utf8/\xff", Outcome: congestion.Policed})
		require.EqualValues(t, 1, scrape(t, registry)["sluice_messages_total policed /not-utf8/\uFFFD "+name])
	}
}

func TestDecidedAllocatesNothing(t *testing.T) {
	tracer, _ := newTracer(t)
	d := congestion.Decision{Protocol: "/app", Cost: 1, Waited: time.Millisecond}
	require.Zero(t, testing.AllocsPerRun(100, func() { tracer.Decided(d) }))
}
