package endtoend

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

func wantFailure(t *testing.T, code int, message string, arguments ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), binary(t), append([]string{"sql"}, arguments...)...)
	output, _ := command.CombinedOutput()
	if command.ProcessState.ExitCode() != code || !strings.Contains(string(output), message) || strings.Contains(string(output), "hunter2") {
		t.Errorf("%v: %v\n%s", arguments, command.ProcessState, output)
	}
}

func TestSetupServeAndTeardown(t *testing.T) {
	d := newDatabase(t, sharedServer(t), itemsSchema)
	url, state, listen := d.url(d.server.Address), t.TempDir(), freeAddress(t)
	sql := func(arguments ...string) string {
		return runProgram(t, binary(t), append([]string{"sql"}, arguments...)...)
	}
	const ours = `SELECT (SELECT count(*) FROM pg_event_trigger) + (SELECT count(*) FROM pg_publication)
		+ (SELECT count(*) FROM pg_namespace WHERE nspname = 'cloakroom')
		+ (SELECT count(*) FROM pg_replication_slots WHERE database = current_database())`
	d.direct.do(sql("teardown", "--print"))
	serve := []string{"serve", "--database", url, "--state", state, "--listen", listen}
	wantFailure(t, 1, "holds no key", serve...)
	if script := sql("setup", "--print", "--state", state); !strings.Contains(script, "CREATE PUBLICATION") {
		t.Fatal(script)
	}
	d.direct.want(ours, "0")
	wantFailure(t, 1, "run `cloakroom sql setup`", serve...)

	keyFile := filepath.Join(state, "sql-key.state")
	key, err := os.ReadFile(keyFile)
	must(t, err)
	sql("setup", "--database", url, "--state", state)
	sql("setup", "--database", url, "--state", state)
	if again, _ := os.ReadFile(keyFile); string(again) != string(key) {
		t.Error("setup replaced the key")
	}
	r := startRole(t, serve...)
	r.awaitHealth()
	c := connect(t, d.url(listen))
	eventually(t, "a hit", func() bool { c.want(firstName, "one"); return r.metric("hits_total") > 0 })
	if r.metric("misses_total") == 0 || r.metric("bypasses_total") == 0 {
		t.Error("misses or bypasses were not counted")
	}
	sql("teardown", "--database", url, "--state", state)
	if kept, _ := os.ReadFile(keyFile); string(kept) != string(key) {
		t.Error("teardown touched the key")
	}
	c.do("UPDATE items SET name = 'later'")
	c.want(firstName, "later")
	eventually(t, "nothing is left", func() bool { return d.direct.ask(ours) == "0" })
	r.signal(syscall.SIGTERM)
	must(t, r.command.Wait())
}

func TestRolesApartOnTheEmbeddedNATS(t *testing.T) {
	d := newDatabase(t, sharedServer(t), itemsSchema)
	url, state, nats, listen := d.url(d.server.Address), t.TempDir(), freeAddress(t), freeAddress(t)
	runProgram(t, binary(t), "sql", "setup", "--database", url, "--state", state)
	gateway := startRole(t, "gateway", "--database", "postgres://"+d.server.Address, "--state", state, "--nats", "nats://"+nats, "--listen", listen)
	startRole(t, "edge", "--nats", "nats://"+nats)
	home := startRole(t, "home", "--database", url, "--state", state, "--listen", nats)
	gateway.awaitHealth()
	c := connect(t, d.url(listen))
	untilHit := func(want string) {
		before := gateway.metric("hits_total")
		eventually(t, "a hit", func() bool { c.want(firstName, want); return gateway.metric("hits_total") > before })
	}
	untilHit("one")
	c.do("UPDATE items SET name = 'up'")
	untilHit("up")
	home.kill()
	c.do("UPDATE items SET name = 'down'")
	c.want(firstName, "down")
	home.start()
	untilHit("down")
}

func TestBenchSQL(t *testing.T) {
	if testing.Short() {
		t.Skip("pgbench runs for 15 seconds")
	}
	program(t, "pgbench")
	output, err := exec.CommandContext(t.Context(), binary(t), "bench", "sql", "--rounds", "1", "--duration", "1s", "--json").Output()
	var decoded struct{ Results []report.Result }
	if json.Unmarshal(output, &decoded) != nil || len(decoded.Results) != 5 {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, result := range decoded.Results {
		if result.Ours <= 0 || result.Peer <= 0 {
			t.Errorf("%s was not measured on both sides", result.Measure)
		}
	}
}

func TestAnUnfitServerIsToldWhatToChange(t *testing.T) {
	server := ownServer(t, "wal_level=replica", "max_replication_slots=0", "synchronous_standby_names=*")
	for _, remedy := range []string{"ALTER SYSTEM SET wal_level = logical", "max_replication_slots", "synchronous_standby_names"} {
		wantFailure(t, 1, remedy, "setup", "--database", server.URL(server.Address, "postgres"), "--state", t.TempDir())
	}
}

func TestWrongUsage(t *testing.T) {
	serve := func(more ...string) []string {
		return append([]string{"serve", "--database", "postgres://127.0.0.1/x", "--state", t.TempDir()}, more...)
	}
	wantFailure(t, 2, "--database is required", "serve")
	wantFailure(t, 2, "--database must be a URL", serve("--database", "postgres://u:hunter2@127.0.0.1:port/x")...)
	wantFailure(t, 2, "--audit", serve("--audit", "NaN")...)
	wantFailure(t, 2, "--max-age", serve("--max-age", "0")...)
	wantFailure(t, 2, "go together", serve("--tls-cert", "x")...)
	wantFailure(t, 2, "unknown flag", "edge", "--state", "x")
}
