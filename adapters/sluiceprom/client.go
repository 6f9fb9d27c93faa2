package sluiceprom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-p2p/sluice/adapters/internal/snapshot"
	"github.com/sluice-p2p/sluice/congestion"
)

// RegisterClient registers the metrics of a client with reg, given its Stats method:
//
//	sluice_client_sent_total          messages sent to servers with Sluice
//	sluice_client_refused_total       those that the servers turned away
//	sluice_client_gave_up_total       calls that stopped waiting for a turn
//	sluice_client_wait_seconds_total  the time that calls have waited for turns
//	sluice_client_waiting_calls       calls that wait now
//
// For several clients, give each a registerer from [prometheus.WrapRegistererWith].
func RegisterClient(reg prometheus.Registerer, stats func() congestion.ClientStats) error {
	return snapshot.Register(reg, stats, []snapshot.Metric[congestion.ClientStats]{
		{
			Name: "sluice_client_sent_total", Type: prometheus.CounterValue,
			Help:  "Messages sent to servers with Sluice, repeats included.",
			Value: func(s congestion.ClientStats) float64 { return float64(s.Sent) },
		}, {
			Name: "sluice_client_refused_total", Type: prometheus.CounterValue,
			Help:  "Messages that servers turned away.",
			Value: func(s congestion.ClientStats) float64 { return float64(s.Refused) },
		}, {
			Name: "sluice_client_gave_up_total", Type: prometheus.CounterValue,
			Help:  "Calls that stopped waiting for a turn.",
			Value: func(s congestion.ClientStats) float64 { return float64(s.GaveUp) },
		}, {
			Name: "sluice_client_wait_seconds_total", Type: prometheus.CounterValue,
			Help:  "Time that calls have spent waiting for turns.",
			Value: func(s congestion.ClientStats) float64 { return s.Waited.Seconds() },
		}, {
			Name: "sluice_client_waiting_calls", Type: prometheus.GaugeValue,
			Help:  "Calls that wait for a turn.",
			Value: func(s congestion.ClientStats) float64 { return float64(s.Waiting) },
		},
	})
}
