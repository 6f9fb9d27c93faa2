// Package sluiceprom exports the decisions and state of servers and clients to
// Prometheus. Package pubsubprom, below it, adds those of gossipsub.
//
// The only labels are the outcome, the reason and the protocol ID that a handler was
// registered with, so peers cannot add series. The file dashboard.json, beside
// the source, is a Grafana dashboard for all of them. [NewTracer] exports:
//
//	sluice_messages_total{protocol,outcome}  decisions: admitted, refused or policed
//	sluice_refusals_total{protocol,reason}   why messages were refused or policed
//	sluice_admitted_cost_total{protocol}     the cost of admitted messages
//	sluice_wait_seconds{protocol}            their time in the waiting room
//	sluice_malformed_streams_total           streams reset for a bad frame
//	sluice_capacity                          cost a second that the server admits
//	sluice_load                              cost a second that senders offer
//	sluice_share                             cost a second that one sender gets
//	sluice_senders                           the estimated number of senders
//	sluice_network_size                      N, whether given or estimated
//	sluice_waiting_messages                  messages in the waiting room
//	sluice_held_streams                      streams that the server has paused
//	sluice_bandwidth_bytes_per_second        the limit on replies, if there is one
//	sluice_sent_bytes_total                  the bytes sent under that limit
package sluiceprom

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-p2p/sluice/congestion"
)

const namespace = "sluice"

// NewTracer registers the metrics with reg, and returns a tracer for
// [congestion.WithTracer]. It is safe for concurrent use.
//
// Servers that share a tracer are reported as one, with the least of their
// shares and the greatest N. To tell them apart, give each a tracer on a
// registerer from [prometheus.WrapRegistererWith].
func NewTracer(reg prometheus.Registerer) (congestion.Tracer, error) {
	if reg == nil {
		return nil, errors.New("sluiceprom: registerer is nil")
	}
	t := &tracer{
		messages: prometheus.NewCounterVec(prometheus.CounterOpts{
			Namespace: namespace, Name: "messages_total",
			Help: "Decisions on messages. A message that is tried again is counted again.",
		}, []string{"protocol", "outcome"}),
		refusals: prometheus.NewCounterVec(prometheus.CounterOpts{
			Namespace: namespace, Name: "refusals_total",
			Help: "Messages that were refused or policed, by the reason.",
		}, []string{"protocol", "reason"}),
		cost: prometheus.NewCounterVec(prometheus.CounterOpts{
			Namespace: namespace, Name: "admitted_cost_total",
			Help: "Cost of the admitted messages, as it was known on admission.",
		}, []string{"protocol"}),
		wait: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Namespace: namespace, Name: "wait_seconds",
			Help:    "Time that admitted messages spent in the waiting room.",
			Buckets: prometheus.ExponentialBuckets(0.001, 2, 14),
		}, []string{"protocol"}),
		series: make(map[protocol.ID]*series),
	}
	// As one collector, the metrics are registered all together or not at all.
	if err := reg.Register(t); err != nil {
		return nil, fmt.Errorf("sluiceprom: registering metrics: %w", err)
	}
	return t, nil
}

type tracer struct {
	servers
	messages, refusals, cost *prometheus.CounterVec
	wait                     *prometheus.HistogramVec

	mu     sync.RWMutex
	series map[protocol.ID]*series
}

// series are the metrics of one protocol. Keeping them spares each decision
// the hashing of its labels.
type series struct {
	outcomes [congestion.Policed + 1]prometheus.Counter
	reasons  map[congestion.Reason]prometheus.Counter
	cost     prometheus.Counter
	wait     prometheus.Observer
}

func (t *tracer) Decided(d congestion.Decision) {
	s := t.seriesOf(d.Protocol)
	s.outcomes[d.Outcome].Inc()
	if d.Outcome == congestion.Admitted {
		s.cost.Add(d.Cost)
		s.wait.Observe(d.Waited.Seconds())
	} else if refusals := s.reasons[d.Reason]; refusals != nil {
		refusals.Inc()
	}
}

func (t *tracer) seriesOf(id protocol.ID) *series {
	t.mu.RLock()
	s := t.series[id]
	t.mu.RUnlock()
	if s != nil {
		return s
	}

	label := strings.ToValidUTF8(string(id), "\uFFFD") // Prometheus panics on anything else
	s = &series{cost: t.cost.WithLabelValues(label), wait: t.wait.WithLabelValues(label)}
	for outcome := range s.outcomes { // all start at zero, so that rate() sees the first refusal
		s.outcomes[outcome] = t.messages.WithLabelValues(label, congestion.Outcome(outcome).String())
	}
	s.reasons = make(map[congestion.Reason]prometheus.Counter)
	for reason := congestion.NoReason + 1; reason <= congestion.SenderGone; reason++ {
		s.reasons[reason] = t.refusals.WithLabelValues(label, reason.String())
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.series[id] = s
	return s
}

func (t *tracer) collectors() []prometheus.Collector {
	return []prometheus.Collector{t.messages, t.refusals, t.cost, t.wait, &t.servers}
}

func (t *tracer) Describe(descs chan<- *prometheus.Desc) {
	for _, c := range t.collectors() {
		c.Describe(descs)
	}
}

func (t *tracer) Collect(metrics chan<- prometheus.Metric) {
	for _, c := range t.collectors() {
		c.Collect(metrics)
	}
}
