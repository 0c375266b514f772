package endtoend

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

// patience only bounds a test that would otherwise hang.
const patience = 45 * time.Second

var (
	scratch string
	shared  *scratchpg.Server
)

func TestMain(m *testing.M) {
	if os.Getenv("CLOAKROOM_TEST_LOG") == "" {
		slog.SetDefault(slog.New(slog.DiscardHandler))
	} else {
		slog.SetLogLoggerLevel(slog.LevelDebug)
	}
	var err error
	if scratch, err = os.MkdirTemp("", "cloakroom-sql-test-"); err == nil {
		m.Run()
		err = os.RemoveAll(scratch)
	}
	if shared != nil {
		err = errors.Join(err, shared.Remove())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// need skips the test if a peer is missing, except under CI.
func need(t testing.TB, missing error) {
	t.Helper()
	if missing != nil && os.Getenv("CI") != "" {
		t.Fatalf("%v; run scripts/install-test-deps", missing)
	} else if missing != nil {
		t.Skipf("%v; run scripts/install-test-deps", missing)
	}
}

func program(t testing.TB, name string) string {
	t.Helper()
	path, err := scratchpg.Program(name)
	need(t, err)
	return path
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

func freeAddress(t testing.TB) string {
	t.Helper()
	address, err := scratchpg.FreeAddress()
	must(t, err)
	return address
}

var quickSettings = []string{"fsync=off", "autovacuum=off", "shared_buffers=16MB", "max_prepared_transactions=2"}

func sharedServer(t testing.TB) *scratchpg.Server {
	t.Helper()
	program(t, "postgres")
	if shared == nil {
		var err error
		shared, err = scratchpg.New()
		must(t, err)
		must(t, shared.Start(context.Background(), quickSettings...))
	}
	return shared
}

// ownServer is for a test that changes the whole cluster.
func ownServer(t testing.TB, settings ...string) *scratchpg.Server {
	t.Helper()
	program(t, "postgres")
	server, err := scratchpg.New()
	must(t, err)
	t.Cleanup(func() { must(t, server.Remove()) })
	must(t, server.Start(t.Context(), append(settings, quickSettings...)...))
	return server
}

var build = sync.OnceValue(func() error {
	output, err := exec.Command("go", "build", "-buildvcs=false", "-o", scratch, "../../../cmd/cloakroom").CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
})

func binary(t testing.TB) string {
	t.Helper()
	must(t, build())
	return filepath.Join(scratch, "cloakroom")
}
