package endtoend

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

func runProgram(t *testing.T, name string, arguments ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, name, arguments...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, output)
	}
	return string(output)
}

func TestPsql(t *testing.T) {
	f := newFixture(t, itemsSchema)
	session := func(address string) string {
		return runProgram(t, program(t, "psql"), "-X", "-c", "TABLE items", "-c", `\dt`, "-c", "SELECT nothing", "-c", "TABLE items", f.url(address))
	}
	f.untilHit("psql", func() {
		if got := session(f.address); got != session(f.server.Address) {
			t.Fatal(got)
		}
	})
}

func TestPgbench(t *testing.T) {
	f := newFixture(t, "")
	pgbench := program(t, "pgbench")
	runProgram(t, pgbench, "--initialize", "--quiet", f.url(f.address))
	c := f.connect()
	for _, mode := range []string{"simple", "extended", "prepared"} {
		f.warm(c, "SELECT sum(bbalance) FROM pgbench_branches", f.direct.ask("SELECT sum(bbalance) FROM pgbench_branches"))
		runProgram(t, pgbench, "-n", "-M", mode, "-c", "4", "-t", "50", f.url(f.address))
		c.want("SELECT sum(bbalance) FROM pgbench_branches", f.direct.ask("SELECT sum(delta) FROM pgbench_history"))
		f.untilHit("pgbench -M "+mode, func() {
			runProgram(t, pgbench, "-n", "-S", "-M", mode, "-c", "2", "-t", "300", "--random-seed=1", f.url(f.address))
		})
	}
}

func TestPgx(t *testing.T) {
	f := newFixture(t, itemsSchema)
	for _, mode := range []string{"cache_statement", "cache_describe", "exec", "simple_protocol"} {
		conn, err := pgx.Connect(t.Context(), f.url(f.address)+"&default_query_exec_mode="+mode)
		must(t, err)
		for _, want := range []string{mode, "it's " + mode} {
			_, err = conn.Exec(t.Context(), "UPDATE items SET name = $1 WHERE id = $2", want, 1)
			must(t, err)
			f.untilHit(mode, func() {
				var got string
				if must(t, conn.QueryRow(t.Context(), "SELECT name FROM items WHERE id = $1", 1).Scan(&got)); got != want {
					t.Fatalf("got %q, want %q", got, want)
				}
			})
		}
		must(t, conn.Close(t.Context()))
	}
}

func TestDriversOfOtherLanguages(t *testing.T) {
	nodePostgres, err := filepath.Abs("../../../bin/node/node_modules/pg")
	must(t, err)
	for name, commands := range map[string][2][]string{
		"psycopg":       {{"/usr/bin/python3", "-c", "import psycopg"}, {"/usr/bin/python3", "testdata/psycopg_client.py"}},
		"asyncpg":       {{"/usr/bin/python3", "-c", "import asyncpg"}, {"/usr/bin/python3", "testdata/asyncpg_client.py"}},
		"node-postgres": {{"node", "-e", "require(process.argv[1])", nodePostgres}, {"node", "testdata/node_client.js", nodePostgres}},
	} {
		t.Run(name, func(t *testing.T) {
			probe, client := commands[0], commands[1]
			need(t, exec.Command(probe[0], probe[1:]...).Run())
			f := newFixture(t, itemsSchema)
			f.untilHit(name, func() {
				if output := runProgram(t, client[0], append(client[1:], f.url(f.address))...); strings.TrimSpace(output) != "ok" {
					t.Fatal(output)
				}
			})
		})
	}
}
