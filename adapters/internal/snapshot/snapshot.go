// Package snapshot exports the fields of a Stats method's result to Prometheus.
package snapshot

import (
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
)

// Metric is a series whose value is read from a snapshot of type S.
type Metric[S any] struct {
	Name, Help string
	Labels     prometheus.Labels
	Type       prometheus.ValueType
	Value      func(S) float64
}

// Register registers all of the metrics or none. Each scrape takes one snapshot.
func Register[S any](reg prometheus.Registerer, take func() S, metrics []Metric[S]) error {
	switch {
	case reg == nil:
		return errors.New("sluiceprom: registerer is nil")
	case take == nil:
		return errors.New("sluiceprom: stats function is nil")
	}
	c := &collector[S]{take: take, metrics: metrics}
	for _, m := range metrics {
		c.descs = append(c.descs, prometheus.NewDesc(m.Name, m.Help, nil, m.Labels))
	}
	if err := reg.Register(c); err != nil {
		return fmt.Errorf("sluiceprom: registering metrics: %w", err)
	}
	return nil
}

type collector[S any] struct {
	take    func() S
	metrics []Metric[S]
	descs   []*prometheus.Desc
}

func (c *collector[S]) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		descs <- desc
	}
}

func (c *collector[S]) Collect(metrics chan<- prometheus.Metric) {
	s := c.take()
	for i, m := range c.metrics {
		metrics <- prometheus.MustNewConstMetric(c.descs[i], m.Type, m.Value(s))
	}
}
