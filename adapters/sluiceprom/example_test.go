package sluiceprom_test

import (
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/congestion"
)

func ExampleNewTracer() {
	h, err := libp2p.New(libp2p.NoListenAddrs)
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	tracer, err := sluiceprom.NewTracer(registry)
	if err != nil {
		log.Fatal(err)
	}
	server, err := congestion.NewServer(h, congestion.WithCapacity(500), congestion.WithTracer(tracer))
	if err != nil {
		log.Fatal(err)
	}

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(families[0].GetName(), families[0].GetMetric()[0].GetGauge().GetValue())

	server.Close()
	h.Close()
	// Output: sluice_capacity 500
}
