package demo

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sluice-p2p/sluice/adapters/sluiceprom"
	"github.com/sluice-p2p/sluice/congestion"
)

// serveMetrics serves, as one, the metrics of all servers that get the tracer.
func serveMetrics(addr string, log io.Writer) (tracer congestion.Tracer, stop func(), err error) {
	registry := prometheus.NewRegistry()
	if tracer, err = sluiceprom.NewTracer(registry); err != nil {
		return nil, nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, nil, err
	}
	fmt.Fprintf(log, "metrics: http://%s/metrics\n", listener.Addr())
	server := &http.Server{Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), ReadTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it returns when it is closed
	return tracer, func() { server.Close() }, nil
}
