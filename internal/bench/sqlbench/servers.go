package sqlbench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

const (
	startTimeout = 30 * time.Second
	schema       = `CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL, filler char(84));
		INSERT INTO accounts SELECT id, 0, '' FROM generate_series(1, ` + rows + `) id; ANALYZE accounts`
)

type servers struct {
	postgres *scratchpg.Server
	state    string
	gateway  string
	serve    *exec.Cmd
}

func startServers(ctx context.Context, program string) (_ *servers, err error) {
	s := &servers{}
	if s.postgres, err = scratchpg.New(); err != nil {
		return nil, err
	}
	if err := s.start(ctx, program); err != nil {
		return nil, errors.Join(err, s.stop())
	}
	return s, nil
}

func (s *servers) start(ctx context.Context, program string) (err error) {
	if err := s.postgres.Start(ctx); err != nil {
		return err
	}
	conn, err := pgx.Connect(ctx, s.postgres.URL(s.postgres.Address, "postgres"))
	if err != nil {
		return err
	}
	if _, err = conn.Exec(ctx, schema); errors.Join(err, conn.Close(ctx)) != nil {
		return fmt.Errorf("cannot load the table: %w", err)
	}
	if s.state, err = os.MkdirTemp("", "cloakroom-state-"); err != nil {
		return err
	}
	if s.gateway, err = scratchpg.FreeAddress(); err != nil {
		return err
	}
	flags := []string{"--database", urlOf(s.postgres.Address), "--state", s.state}
	if output, err := s.command(ctx, program, append([]string{"sql", "setup"}, flags...)...).CombinedOutput(); err != nil {
		return fmt.Errorf("sql setup: %w: %s", err, output)
	}
	serve := s.command(ctx, program, append([]string{"sql", "serve", "--listen", s.gateway}, flags...)...)
	if err := serve.Start(); err != nil {
		return err
	}
	s.serve = serve
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial("tcp", s.gateway); err == nil {
			return conn.Close()
		}
	}
	return errors.Join(errors.New("sql serve did not start"), ctx.Err())
}

func urlOf(address string) string {
	return "postgres://postgres@" + address + "/postgres?sslmode=disable"
}

func (s *servers) command(ctx context.Context, program string, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, arguments...)
	command.Env = append(os.Environ(), "PGPASSWORD="+s.postgres.Password)
	command.SysProcAttr = scratchpg.ChildAttributes(syscall.SIGKILL)
	return command
}

func (s *servers) stop() error {
	if s.serve != nil {
		_ = s.serve.Process.Kill()
		_ = s.serve.Wait() // it reports the kill
	}
	return errors.Join(s.postgres.Remove(), os.RemoveAll(s.state))
}

var throughput = regexp.MustCompile(`(?m)^tps = ([\d.]+)`)

// pgbench returns transactions a second. It fails if any statement does.
func (s *servers) pgbench(ctx context.Context, address string, m measure, seconds int) (float64, error) {
	program, err := scratchpg.Program("pgbench")
	if err != nil {
		return 0, err
	}
	command := s.command(ctx, program, "--no-vacuum", "--file=-", "--protocol="+m.mode, "--client="+strconv.Itoa(m.clients),
		"--jobs="+strconv.Itoa(min(m.clients, 2)), "--time="+strconv.Itoa(seconds), urlOf(address))
	command.Stdin = strings.NewReader(m.script)
	output, err := command.CombinedOutput()
	match := throughput.FindSubmatch(output)
	if err != nil || match == nil {
		return 0, errors.Join(fmt.Errorf("pgbench failed: %s", bytes.TrimSpace(output)), ctx.Err())
	}
	return strconv.ParseFloat(string(match[1]), 64)
}
