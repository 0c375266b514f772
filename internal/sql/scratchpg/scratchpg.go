// Package scratchpg runs a throwaway PostgreSQL server on loopback, for tests and
// benchmarks. It works as root too, by running the server as nobody.
package scratchpg

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	nobody       = 65534
	startTimeout = time.Minute
)

// Program finds one of PostgreSQL's programs, which Debian keeps off the PATH.
func Program(name string) (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/" + name); len(found) > 0 {
		return found[len(found)-1], nil
	}
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("%s is not installed; it is in Debian's postgresql package", name)
	}
	return path, nil
}

// FreeAddress returns a loopback address that nothing listens on just now.
func FreeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// Server has one superuser, postgres. Every login needs a password.
type Server struct {
	Address, Password string

	dir    string
	server *exec.Cmd
}

// New makes a cluster, and does not start it.
func New() (_ *Server, err error) {
	s := &Server{Password: rand.Text()}
	if s.Address, err = FreeAddress(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "cloakroom-postgres-"); err != nil {
		return nil, err
	}
	if err := s.initialize(); err != nil {
		return nil, errors.Join(err, s.Remove())
	}
	return s, nil
}

func (s *Server) initialize() error {
	passwordFile, err := s.WriteFile("password", []byte(s.Password))
	if err != nil {
		return err
	}
	initdb, err := s.command("initdb", "--username=postgres", "--auth=scram-sha-256", "--pwfile="+passwordFile, "--encoding=UTF8", "--no-locale", "--no-sync")
	if err != nil {
		return err
	}
	if output, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w: %s", err, output)
	}
	return nil
}

// WriteFile makes a file that the server can read, and returns its path.
func (s *Server) WriteFile(name string, data []byte) (string, error) {
	path := filepath.Join(s.dir, name)
	err := os.WriteFile(path, data, 0o600)
	if err == nil && os.Geteuid() == 0 {
		err = errors.Join(os.Chown(s.dir, nobody, nobody), os.Chown(path, nobody, nobody))
	}
	return path, err
}

func (s *Server) command(name string, arguments ...string) (*exec.Cmd, error) {
	path, err := Program(name)
	if err != nil {
		return nil, err
	}
	command := exec.Command(path, append([]string{"-D", filepath.Join(s.dir, "data")}, arguments...)...)
	command.Dir, command.SysProcAttr = s.dir, ChildAttributes(syscall.SIGQUIT)
	if os.Geteuid() == 0 {
		command.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return command, nil
}

// URL is that of a database at an address, for the superuser.
func (s *Server) URL(address, database string) string {
	return fmt.Sprintf("postgres://postgres:%s@%s/%s?sslmode=disable", s.Password, address, database)
}

// Start runs the server with wal_level=logical and further NAME=VALUE settings.
func (s *Server) Start(ctx context.Context, settings ...string) error {
	host, port, _ := net.SplitHostPort(s.Address)
	arguments := []string{"-h", host, "-p", port, "-k", "", "-c", "wal_level=logical"}
	for _, setting := range settings {
		arguments = append(arguments, "-c", setting)
	}
	server, err := s.command("postgres", arguments...)
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	server.Stderr = log
	if err := errors.Join(server.Start(), log.Close()); err != nil {
		return err
	}
	s.server = server
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if conn, err := pgconn.Connect(ctx, s.URL(s.Address, "postgres")); err == nil {
			return conn.Close(ctx)
		}
	}
	s.Crash()
	output, _ := os.ReadFile(log.Name())
	return fmt.Errorf("PostgreSQL did not start: %w: %s", ctx.Err(), output)
}

// Log returns what the server has logged since it was last started.
func (s *Server) Log() (string, error) {
	text, err := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(text), err
}

// Crash stops the server without a checkpoint.
func (s *Server) Crash() {
	if s.server != nil {
		_ = s.server.Process.Signal(syscall.SIGQUIT)
		_ = s.server.Wait()
		s.server = nil
	}
}

// Remove stops the server and deletes its files.
func (s *Server) Remove() error {
	s.Crash()
	return os.RemoveAll(s.dir)
}
