package service

import (
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
)

const metricPrefix = "cloakroom_cache_"

// statMetric shows one figure of the stats command.
type statMetric struct {
	stat string
	kind prometheus.ValueType
	desc *prometheus.Desc
}

func gauge(stat, name, help string) statMetric {
	return statMetric{stat, prometheus.GaugeValue, prometheus.NewDesc(metricPrefix+name, help, nil, nil)}
}

func counter(stat, name, help string) statMetric {
	return statMetric{stat, prometheus.CounterValue, prometheus.NewDesc(metricPrefix+name+"_total", help, nil, nil)}
}

const hitRatioStat = "secure_cache_hit_ratio"

var statMetrics = []statMetric{
	counter("get_hits", "hits", "Reads that found their key."),
	counter("get_misses", "misses", "Reads that did not find their key."),
	counter("cmd_set", "sets", "Storage commands."),
	counter("evictions", "evictions", "Live items dropped for room."),
	counter("integrity_failures", "integrity_failures", "Damaged parts found in the arena."),
	gauge("curr_items", "items", "Items held."),
	gauge("bytes", "item_bytes", "Bytes of the arena that items take."),
	gauge("limit_maxbytes", "arena_bytes", "Size of the arena."),
	gauge("trusted_bytes", "trusted_bytes", "Trusted memory laid out."),
	gauge("trusted_limit_bytes", "trusted_limit_bytes", "Bound on trusted memory."),
	counter("secure_cache_hits", "secure_cache_hits", "Buckets found in the Secure Cache."),
	counter("secure_cache_misses", "secure_cache_misses", "Buckets that had to be verified."),
	gauge(hitRatioStat, hitRatioStat, "Share of buckets found in the Secure Cache, since the counters were last reset."),
	gauge("curr_connections", "connections", "Open connections."),
	gauge("ring_connections", "ring_connections", "Open connections that are rings."),
	gauge("direct_callers", "direct_callers", "Callers attached directly."),
	counter("total_connections", "accepted_connections", "Connections accepted."),
	counter("rejected_connections", "rejected_connections", "Connections refused at the limit."),
	counter("auth_errors", "auth_failures", "Credentials refused."),
	counter("ssl_handshake_errors", "tls_handshake_failures", "TLS handshakes that failed."),
}

// statsCollector reads the figures when it is scraped, so requests pay nothing for it.
type statsCollector struct{ handler *protocol.Handler }

func (c statsCollector) Describe(descs chan<- *prometheus.Desc) {
	for _, m := range statMetrics {
		descs <- m.desc
	}
}

func (c statsCollector) Collect(metrics chan<- prometheus.Metric) {
	figures, err := c.handler.Figures()
	if err != nil {
		metrics <- prometheus.NewInvalidMetric(statMetrics[0].desc, err)
		return
	}
	hits := figures["secure_cache_hits"]
	figures[hitRatioStat] = hits / max(hits+figures["secure_cache_misses"], 1)
	for _, m := range statMetrics {
		metrics <- prometheus.MustNewConstMetric(m.desc, m.kind, figures[m.stat])
	}
}

// health takes every shard's lock in turn, so a stuck shard fails the probe.
func (c statsCollector) health() error {
	_, err := c.handler.Figures()
	return err
}

type latencyHistogram struct{ prometheus.Histogram }

func newLatencyHistogram() latencyHistogram {
	return latencyHistogram{prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    metricPrefix + "request_duration_seconds",
		Help:    fmt.Sprintf("Time to serve a request that has arrived, for about one in %d.", protocol.SampleRate),
		Buckets: prometheus.ExponentialBuckets(250e-9, 2, 20),
	})}
}

func (h latencyHistogram) observe(took time.Duration) { h.Observe(took.Seconds()) }
