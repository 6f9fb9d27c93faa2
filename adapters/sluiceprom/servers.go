package sluiceprom

import (
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-p2p/sluice/congestion"
)

var (
	malformedDesc = describe("malformed_streams_total", "Streams that were reset for a bad, oversized or missing frame.")
	bandwidthDesc = describe("bandwidth_bytes_per_second", "Limit on the bytes of replies. Absent without one.")
	sentDesc      = describe("sent_bytes_total", "Bytes of replies that were sent under the limit on bandwidth.")

	gauges = []struct {
		desc  *prometheus.Desc
		value func(*congestion.ServerStats) float64
	}{
		{
			describe("capacity", "Cost a second that the server admits: 1e12 while it has found no limit."),
			func(s *congestion.ServerStats) float64 { return s.Capacity },
		}, {
			describe("load", "Cost a second that senders offer, apart from priority and policed messages."),
			func(s *congestion.ServerStats) float64 { return s.Load },
		}, {
			describe("share", "Cost a second that a sender of weight 1 may send."),
			func(s *congestion.ServerStats) float64 { return s.Share },
		}, {
			describe("senders", "Estimated number of senders at full share."),
			func(s *congestion.ServerStats) float64 { return s.Senders },
		}, {
			describe("network_size", "Number of peers in the network, as given to the server or estimated by it."),
			func(s *congestion.ServerStats) float64 { return s.NetworkSize },
		}, {
			describe("waiting_messages", "Messages in the waiting room."),
			func(s *congestion.ServerStats) float64 { return float64(s.Waiting) },
		}, {
			describe("held_streams", "Streams that are paused because their senders do not wait for their turn."),
			func(s *congestion.ServerStats) float64 { return float64(s.Held) },
		},
	}
)

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(namespace, "", name), help, nil, nil)
}

// servers reads the state of the attached servers at each scrape.
type servers struct {
	mu       sync.Mutex
	attached []*func() congestion.ServerStats
	closed   congestion.ServerStats // the counters of servers that have closed, so that none falls
}

func (s *servers) Attach(stats func() congestion.ServerStats) (detach func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.attached = append(s.attached, &stats)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if i := slices.Index(s.attached, &stats); i >= 0 {
			s.attached = slices.Delete(s.attached, i, i+1)
			last := stats()
			s.closed.Malformed += last.Malformed
			s.closed.BytesSent += last.BytesSent
		}
	}
}

func (s *servers) Describe(descs chan<- *prometheus.Desc) {
	descs <- malformedDesc
	descs <- bandwidthDesc
	descs <- sentDesc
	for _, g := range gauges {
		descs <- g.desc
	}
}

func (s *servers) Collect(metrics chan<- prometheus.Metric) {
	total, running := s.total()
	metrics <- prometheus.MustNewConstMetric(malformedDesc, prometheus.CounterValue, float64(total.Malformed))
	if total.Bandwidth > 0 {
		metrics <- prometheus.MustNewConstMetric(bandwidthDesc, prometheus.GaugeValue, total.Bandwidth)
	}
	if total.Bandwidth > 0 || total.BytesSent > 0 {
		metrics <- prometheus.MustNewConstMetric(sentDesc, prometheus.CounterValue, float64(total.BytesSent))
	}
	if running {
		for _, g := range gauges {
			metrics <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, g.value(&total))
		}
	}
}

func (s *servers) total() (total congestion.ServerStats, running bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	total = s.closed
	for i, stats := range s.attached {
		one := (*stats)()
		total.Malformed += one.Malformed
		total.BytesSent += one.BytesSent
		total.Bandwidth += one.Bandwidth
		total.Waiting += one.Waiting
		total.Held += one.Held
		total.Capacity += one.Capacity
		total.Load += one.Load
		total.Senders += one.Senders
		total.NetworkSize = max(total.NetworkSize, one.NetworkSize)
		if i == 0 || one.Share < total.Share {
			total.Share = one.Share
		}
	}
	return total, len(s.attached) > 0
}
