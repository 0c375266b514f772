// Package service puts the roles together, in one process or one each.
package service

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/pemfile"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/bus"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/gateway"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/homelink"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const standbyHelp = "1 while another of the same name serves in place of this role."

// Options has the settings of all roles. Each reads those that it needs.
type Options struct {
	Database *pgx.ConnConfig
	State    string
	// Listen is for clients, or in the case of home alone, for its embedded NATS.
	Listen          string
	NATS, HTTP      string
	TLSCert, TLSKey string
	Memory          int64
	Cache           lookaside.Options
	Cluster         Cluster
	Clues           plan.Strategy
	// Policy names the privacy policy's file.
	Policy string
}

// Serve runs all three roles, joined by function calls.
func Serve(ctx context.Context, o Options) error {
	key, err := LoadKey(o.State)
	if err != nil {
		return err
	}
	p := process{role: "serve"}
	e := p.addEdge(o.Memory)
	h, err := p.addHome(ctx, o, key, e.Apply)
	if err != nil {
		return err
	}
	return p.runGateway(ctx, o, lookaside.New(key, h, e, o.Cache))
}

// Home runs home, with NATS embedded unless a URL is given.
func Home(ctx context.Context, o Options) error {
	key, err := LoadKey(o.State)
	if err != nil {
		return err
	}
	var conn *bus.Conn
	app := o.Cluster.apps()[0]
	if o.NATS != "" {
		conn, err = connect(o, app)
	} else {
		conn, err = bus.Embed(o.Listen, app)
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	p := process{role: "home", checks: []func() error{conn.Health}}
	voice := bus.NewHome(conn)
	p.flag("standby", standbyHelp, voice.Standby)
	h, err := p.addHome(ctx, o, key, voice.Publish)
	if err != nil {
		return err
	}
	if err := voice.Serve(homelink.Handler(ctx, key, h)); err != nil {
		return err
	}
	return p.run(ctx, o.HTTP)
}

// Gateway runs a gateway.
func Gateway(ctx context.Context, o Options) error {
	key, err := LoadKey(o.State)
	if err != nil {
		return err
	}
	conn, err := connect(o, o.Cluster.apps()[0])
	if err != nil {
		return err
	}
	defer conn.Close()
	h := newDistantHome(homelink.NewClient(key, conn.AskHome))
	p := process{role: "gateway"}
	return p.runGateway(ctx, o, lookaside.New(key, h, bus.Edge{Conn: conn}, o.Cache))
}

// addHome fails if the database is there but will not do. One that is down is waited for.
func (p *process) addHome(ctx context.Context, o Options, key seal.Key, publish func(clue.Batch)) (*home.Home, error) {
	conn, err := install.Connect(ctx, o.Database)
	if err == nil {
		err = errors.Join(install.Verify(ctx, conn), conn.Close(ctx))
	}
	if err != nil && !install.IsDown(err) {
		return nil, err
	}
	h := home.New(o.Database, key, publish)
	h.Clues, p.page.home = o.Clues, h
	if err := p.addPrivacy(ctx, o, key, h); err != nil {
		return nil, err
	}
	p.tasks = append(p.tasks, func(ctx context.Context) error { h.Run(ctx); return nil })
	p.checks = append(p.checks, h.Health)
	p.counter("epochs_total", "Times that all results were voided: at the start, by DDL, a role change or a reconnect.", h.Epochs)
	p.counter("lookups_total", "Queries that home made for database clues.", h.Lookups)
	p.counter("failed_lookups_total", "Lookups that failed or found no time, so that more results were dropped.", h.FailedLookups)
	return h, nil
}

func (p *process) runGateway(ctx context.Context, o Options, cache *lookaside.Cache) error {
	g := &gateway.Gateway{Database: &o.Database.Config, Cache: cache}
	if o.TLSCert != "" {
		certificate, err := pemfile.Pair(o.TLSCert, o.TLSKey)
		if err != nil {
			return fmt.Errorf("cannot load the TLS certificate and key: %w", err)
		}
		g.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"postgresql"}}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", o.Listen)
	if err != nil {
		return fmt.Errorf("cannot listen for clients: %w", err)
	}
	defer func() { _ = listener.Close() }()
	slog.Info("the gateway is listening", "address", listener.Addr().String())
	p.tasks = append(p.tasks,
		func(ctx context.Context) error { cache.Run(ctx); return nil },
		func(ctx context.Context) error { return g.Serve(ctx, listener) })
	p.checks = append(p.checks, cache.Health)
	counters := &cache.Counters
	p.page.gateway = counters
	p.counter("hits_total", "Statements answered from the cache.", counters.Hits.Load)
	p.counter("misses_total", "Cacheable statements that were not in the cache.", counters.Misses.Load)
	p.counter("bypasses_total", "Statements that could not use the cache.", counters.Bypasses.Load)
	p.counter("audits_total", "Cached results that were compared with the database.", counters.Audits.Load)
	p.counter("audit_differences_total", "Audited results that differed from the database's, and were dropped.", counters.AuditDifferences.Load)
	p.gauge("audit_differences_waiting", "Differences for which home has yet to say whether the edge is to blame.", func() uint64 { return uint64(counters.OpenCharges.Load()) })
	p.counter("audit_differences_unjudged_total", "Differences for which it stays unknown whether the edge is to blame.", counters.AbandonedCharges.Load)
	p.counter("failed_plans_total", "Requests for a template's plan that home failed or did not answer.", counters.FailedPlans.Load)
	p.counter("lost_sessions_total", "Connections whose messages the gateway could not follow, and on which it caches nothing more.", counters.LostSessions.Load)
	p.counter("integrity_failures_total", "Times that the edge was caught cheating.", counters.IntegrityFailures.Load)
	p.counter("unconfirmed_writes_total", "Possible writes whose clues home and the edge did not confirm in time.", counters.Unconfirmed.Load)
	return errors.Join(p.run(ctx, o.HTTP), cache.Tampered())
}
