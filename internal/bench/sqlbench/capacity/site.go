package capacity

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/link"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

// site is an application in one configuration, with all its servers.
type site struct {
	configuration
	rig         *rig.Rig
	application *webapp.Application

	link *link.Link
	// gateway is nil if there is no cache.
	gateway *rig.Role
	// pool has the application's idle connections.
	pool  chan *pgx.Conn
	stops []func() error

	users  []*webapp.User
	recent recentReads
	demand demand
	search search
}

func newSite(c configuration, r *rig.Rig, application *webapp.Application) *site {
	return &site{configuration: c, rig: r, application: application, link: link.New(latency, bitsPerSecond)}
}

func (s *site) url(address string) string { return rig.URL(rig.Superuser, address, s.database()) }

func (s *site) start(ctx context.Context, connections int) error {
	address, err := s.link.Route(s.rig.Address, link.Up)
	if err != nil {
		return err
	}
	if s.clues != "" {
		if err := s.startCache(ctx, address); err != nil {
			return err
		}
		address = s.gateway.Address
	}
	s.pool = make(chan *pgx.Conn, connections)
	for range connections {
		conn, err := s.rig.Connect(ctx, s.url(address))
		if err != nil {
			return err
		}
		s.stops = append(s.stops, func() error { _ = conn.PgConn().Conn().Close(); return nil })
		if err := s.application.Prepare(ctx, conn); err != nil {
			return err
		}
		s.pool <- conn
	}
	return nil
}

// startCache puts NATS on the application's side, or every lookup would cross the link.
func (s *site) startCache(ctx context.Context, farDatabase string) error {
	nats, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true})
	if err != nil {
		return err
	}
	s.stops = append(s.stops, func() error { nats.Shutdown(); return nil })
	if nats.Start(); !nats.ReadyForConnections(time.Minute) {
		return errors.New("NATS did not start")
	}
	farNATS, err := s.link.Route(nats.Addr().String(), link.Down)
	if err != nil {
		return err
	}
	if _, err := s.startRole(ctx, "edge", "--nats", nats.ClientURL()); err != nil {
		return err
	}
	if _, err := s.startRole(ctx, "home", s.rig.Trusted(s.url(s.rig.Address), "--nats", "nats://"+farNATS, "--clues", s.clues)...); err != nil {
		return err
	}
	s.gateway, err = s.startRole(ctx, "gateway", s.rig.Trusted(s.url(farDatabase), "--nats", nats.ClientURL())...)
	return err
}

func (s *site) startRole(ctx context.Context, name string, flags ...string) (*rig.Role, error) {
	role, err := s.rig.StartRole(ctx, name, flags...)
	if err == nil {
		s.stops = append(s.stops, role.Stop)
	}
	return role, err
}

func (s *site) stop() (err error) {
	defer s.link.Close()
	for _, stop := range slices.Backward(s.stops) {
		err = errors.Join(err, stop())
	}
	return err
}

// crowd returns so many users. They keep their sessions from one trial to the next.
func (s *site) crowd(size int) []*webapp.User {
	for len(s.users) < size {
		s.users = append(s.users, s.application.NewUser(uint64(len(s.users))))
	}
	return s.users[:size]
}
