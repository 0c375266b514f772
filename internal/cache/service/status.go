package service

import (
	"context"
	"net"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// serveHTTP serves the metrics, the health check and the status page.
func serveHTTP(ctx context.Context, listener net.Listener, handler *protocol.Handler, latency latencyHistogram) error {
	stats := statsCollector{handler}
	face := monitor.Face{Name: "cache", Health: stats.health, Status: stats.status, Metrics: []prometheus.Collector{stats, latency}}
	return face.Serve(ctx, listener)
}

func (c statsCollector) status() (monitor.Status, error) {
	stats, err := c.handler.Figures()
	if err != nil {
		return monitor.Status{}, err
	}
	status := monitor.Status{Alarms: new(uint64(stats["integrity_failures"])), Figures: []monitor.Figure{
		{Label: "Hit ratio", Kind: monitor.Ratio, Value: stats["get_hits"], Of: stats["cmd_get"]},
		{Label: "Reads", Kind: monitor.Rate, Value: stats["cmd_get"]},
		{Label: "Writes", Kind: monitor.Rate, Value: stats["cmd_set"]},
		{Label: "Evictions", Kind: monitor.Rate, Value: stats["evictions"]},
		{Label: "Trusted memory", Kind: monitor.Bytes, Value: stats["trusted_bytes"], Of: stats["trusted_limit_bytes"], Note: "Laid out at the start."},
		{Label: "Untrusted arena", Kind: monitor.Bytes, Value: stats["bytes"], Of: stats["limit_maxbytes"], Note: "Taken by sealed items."},
		{Label: "Items", Kind: monitor.Count, Value: stats["curr_items"]},
		{Label: "Connections", Kind: monitor.Count, Value: stats["curr_connections"]},
	}}
	if stats["direct_callers"] > 0 {
		status.Note = "The reads and writes of direct callers do not pass the server, and are not counted here."
	}
	return status, nil
}
