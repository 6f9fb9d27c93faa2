package sluiceprom_test

import (
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/adapters/sluiceprom/pubsubprom"
	"github.com/sluice-p2p/sluice/adapters/sluicepubsub"
	"github.com/sluice-p2p/sluice/congestion"
)

func TestMetricsOfTheSendingSide(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	client := func() congestion.ClientStats {
		return congestion.ClientStats{Sent: 1, Refused: 2, GaveUp: 3, Waited: 4500 * time.Millisecond, Waiting: 5}
	}
	require.NoError(t, sluiceprom.RegisterClient(registry, client))
	require.NoError(t, pubsubprom.Register(registry, func() sluicepubsub.Stats {
		return sluicepubsub.Stats{Queued: 6, ShedInbound: 7, ShedOutbound: 8, ShedGossip: 9}
	}))
	require.Equal(t, map[string]float64{
		"sluice_client_sent_total": 1, "sluice_client_refused_total": 2, "sluice_client_gave_up_total": 3,
		"sluice_client_wait_seconds_total": 4.5, "sluice_client_waiting_calls": 5,
		"sluice_pubsub_queued_messages": 6, "sluice_pubsub_shed_gossip_total": 9,
		"sluice_pubsub_shed_messages_total inbound": 7, "sluice_pubsub_shed_messages_total outbound": 8,
	}, scrape(t, registry))

	require.ErrorAs(t, sluiceprom.RegisterClient(registry, client), new(prometheus.AlreadyRegisteredError))
	require.ErrorContains(t, sluiceprom.RegisterClient(nil, client), "registerer is nil")
	require.ErrorContains(t, sluiceprom.RegisterClient(registry, nil), "stats function is nil")
}
