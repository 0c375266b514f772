package service

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cloakroom/cloakroom/internal/sql/bus"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

// Edge runs an edge, which needs neither a key nor a database. Each application has
// an equal share of its memory, and a connection of its own.
func Edge(ctx context.Context, o Options) error {
	p := process{role: "edge"}
	var conns []*bus.Conn
	apps := o.Cluster.apps()
	for _, app := range apps {
		conn, err := connect(o, app)
		if err != nil {
			return err
		}
		defer conn.Close()
		if !slices.Equal(apps, []string{bus.DefaultName}) {
			p.labels = prometheus.Labels{"app": app}
		}
		tenant, err := conn.ServeEdge(p.addEdge(o.Memory / int64(len(apps))))
		if err != nil {
			return err
		}
		p.flag("standby", standbyHelp, tenant.Standby)
		p.flag("nats_connected", "1 while the edge is connected to NATS for an application.", func() bool { return conn.Health() == nil })
		conns = append(conns, conn)
	}
	p.checks = append(p.checks, func() error { return anyConnected(conns) })
	slog.Info("the edge is running")
	return p.run(ctx, o.HTTP)
}

// anyConnected keeps one application's trouble from having the edge restarted, which
// would empty it for all.
func anyConnected(conns []*bus.Conn) (failures error) {
	for _, conn := range conns {
		err := conn.Health()
		if err == nil {
			return nil
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

func (p *process) addEdge(memory int64) *edge.Edge {
	e := edge.New(memory)
	p.page.edges = append(p.page.edges, shownEdge{e, p.labels["app"], memory})
	p.counter("invalidations_total", "Results that the edge dropped because of a write or a new epoch.", func() uint64 { return e.Stats().Invalidations })
	p.gauge("entries", "Results that the edge holds.", func() uint64 { return e.Stats().Entries })
	p.gauge("bytes", "Memory that the edge's results take.", func() uint64 { return e.Stats().Bytes })
	return e
}
