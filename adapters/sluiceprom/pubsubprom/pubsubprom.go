// Package pubsubprom exports what a governed gossipsub router queues and sheds to
// Prometheus. It stands apart so that sluiceprom links no router.
package pubsubprom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-p2p/sluice/adapters/internal/snapshot"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
)

// Register registers the metrics of a router with reg, given its Stats method:
//
//	sluice_pubsub_queued_messages                 messages in the queues of all links
//	sluice_pubsub_shed_messages_total{direction}  those dropped: inbound or outbound
//	sluice_pubsub_shed_gossip_total               message IDs left out of gossip
func Register(reg prometheus.Registerer, stats func() sluicepubsub.Stats) error {
	const shed, shedHelp = "sluice_pubsub_shed_messages_total", "Messages that were dropped on a link."
	return snapshot.Register(reg, stats, []snapshot.Metric[sluicepubsub.Stats]{
		{
			Name: "sluice_pubsub_queued_messages", Type: prometheus.GaugeValue,
			Help:  "Messages in the queues of all links.",
			Value: func(s sluicepubsub.Stats) float64 { return float64(s.Queued) },
		}, {
			Name: shed, Help: shedHelp, Type: prometheus.CounterValue, Labels: prometheus.Labels{"direction": "inbound"},
			Value: func(s sluicepubsub.Stats) float64 { return float64(s.ShedInbound) },
		}, {
			Name: shed, Help: shedHelp, Type: prometheus.CounterValue, Labels: prometheus.Labels{"direction": "outbound"},
			Value: func(s sluicepubsub.Stats) float64 { return float64(s.ShedOutbound) },
		}, {
			Name: "sluice_pubsub_shed_gossip_total", Type: prometheus.CounterValue,
			Help:  "Message IDs in IHAVE, IWANT and IDONTWANT that were left out for lack of room.",
			Value: func(s sluicepubsub.Stats) float64 { return float64(s.ShedGossip) },
		},
	})
}
