// Package rig starts what the SQL benchmarks measure: a throwaway PostgreSQL server,
// and the cache's roles as processes of the real binary.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

// Superuser is the server's own.
const Superuser = "postgres"

// Rig is one PostgreSQL server. All its users have the same password.
type Rig struct {
	// Address is PostgreSQL's.
	Address string

	program  string
	postgres *scratchpg.Server
	state    string
}

// Start runs PostgreSQL with NAME=VALUE settings. Program is the cloakroom binary.
func Start(ctx context.Context, program string, settings ...string) (_ *Rig, err error) {
	r := &Rig{program: program}
	if r.postgres, err = scratchpg.New(); err != nil {
		return nil, err
	}
	r.Address = r.postgres.Address
	if r.state, err = os.MkdirTemp("", "cloakroom-state-"); err == nil {
		err = r.postgres.Start(ctx, settings...)
	}
	if err != nil {
		return nil, errors.Join(err, r.Stop())
	}
	return r, nil
}

// Stop ends PostgreSQL and deletes all files. Roles are stopped one by one.
func (r *Rig) Stop() error { return errors.Join(r.postgres.Remove(), os.RemoveAll(r.state)) }

// URL holds no password, so that none shows in a list of processes.
func URL(user, address, database string) string {
	return "postgres://" + user + "@" + address + "/" + database + "?sslmode=disable"
}

// Connect logs in at a URL.
func (r *Rig) Connect(ctx context.Context, url string) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.Password = r.postgres.Password
	return pgx.ConnectConfig(ctx, config)
}

// Exec runs scripts in a database, as the superuser.
func (r *Rig) Exec(ctx context.Context, database string, scripts ...string) (err error) {
	conn, err := r.Connect(ctx, URL(Superuser, r.Address, database))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, conn.Close(ctx)) }()
	for _, script := range scripts {
		if _, err := conn.Exec(ctx, script); err != nil {
			return err
		}
	}
	return nil
}

// AddUser makes a user with attributes as CREATE USER takes them.
func (r *Rig) AddUser(ctx context.Context, name, attributes string) error {
	return r.Exec(ctx, "postgres", fmt.Sprintf("CREATE USER %s PASSWORD '%s' %s", name, r.postgres.Password, attributes))
}

// Command prepares a client of the server, which finds the password in its environment.
func (r *Rig) Command(ctx context.Context, program string, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, arguments...)
	command.Env = append(os.Environ(), "PGPASSWORD="+r.postgres.Password)
	return command
}

// Trusted gives the flags that every role but the edge takes.
func (r *Rig) Trusted(url string, more ...string) []string {
	return slices.Concat([]string{"--database", url, "--state", r.state}, more)
}

// Run runs a `cloakroom sql` command to its end, and returns its output.
func (r *Rig) Run(ctx context.Context, command string, flags ...string) ([]byte, error) {
	output, err := r.Command(ctx, r.program, append([]string{"sql", command}, flags...)...).Output()
	if failure := new(exec.ExitError); errors.As(err, &failure) {
		return nil, fmt.Errorf("sql %s: %w: %s", command, err, failure.Stderr)
	}
	return output, err
}

// Setup prepares a database for caching.
func (r *Rig) Setup(ctx context.Context, database string) error {
	_, err := r.Run(ctx, "setup", r.Trusted(URL(Superuser, r.Address, database))...)
	return err
}
