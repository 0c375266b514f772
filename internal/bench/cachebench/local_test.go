package cachebench

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestMain(m *testing.M) { cachetest.Main(m) }

func tinyLocalOptions(t *testing.T) Options {
	t.Helper()
	options, binary := tinyOptions(t), cachetest.Binary(t)
	options.ServeCommand, options.CallerCommand = []string{binary, "cache", "serve"}, []string{binary, "bench", "cache-caller"}
	options.Rounds, options.MemoryMB = 1, 40 // memcached -e takes no less
	return options
}

// buildLibcloakroom builds in a copy, to leave the source's folder alone.
func buildLibcloakroom(t *testing.T) string {
	t.Helper()
	cachetest.RequireSuccess(t, "cc", "-E", "-include", "libmemcached/memcached.h", "-x", "c", os.DevNull)
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("../../../libcloakroom")); err != nil {
		t.Fatal(err)
	}
	if output, err := exec.Command(cachetest.Require(t, "make"), "-B", "-j2", "-C", folder, "CFLAGS=-O0", "bench").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return folder
}

func TestEveryLocalSuiteRuns(t *testing.T) {
	rows := map[string]int{"processes": 4, "recovery": 2, "restart": 2}
	options := tinyLocalOptions(t)
	cachetest.RequireSuccess(t, "/usr/bin/python3", "-c", "import pylibmc")
	options.Libcloakroom = buildLibcloakroom(t)
	for _, suite := range localSuites() {
		t.Run(suite.Name, func(t *testing.T) {
			t.Parallel()
			results := mustRun(t, suite.Name, options)
			if want, special := rows[suite.Name]; special && len(results) != want || !special && len(results) != len(tableRows) {
				t.Errorf("%d results", len(results))
			}
			for _, result := range results {
				if result.Ours <= 0 || result.Peer <= 0 || result.Target != nil || result.Speedup == (result.Unit == report.OpsPerSecond) {
					t.Errorf("implausible: %+v", result)
				}
			}
		})
	}
}

func TestPreloadThatTakesNoRingFailsTheRun(t *testing.T) {
	cachetest.RequireSuccess(t, "/usr/bin/python3", "-c", "import pylibmc")
	options := tinyLocalOptions(t)
	options.Libcloakroom = t.TempDir()
	if err := os.WriteFile(filepath.Join(options.Libcloakroom, caller.PreloadFile), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Run(t.Context(), named("pylibmc"), options); err == nil || !strings.Contains(err.Error(), "took no ring") {
		t.Errorf("got %v", err)
	}
}

func TestColdStartFailsTheRestart(t *testing.T) {
	options := tinyLocalOptions(t)
	const forgetState = `for arg; do [ "$last" != --state ] || rm -rf "$arg"; last=$arg; done; exec "$@"`
	options.ServeCommand = append([]string{"sh", "-c", forgetState, "sh"}, options.ServeCommand...)
	if _, err := Run(t.Context(), named("restart"), options); err == nil || !strings.Contains(err.Error(), "ours: the first get") {
		t.Errorf("got %v", err)
	}
}

func TestCancelledLocalSuitesLeaveNoFiles(t *testing.T) {
	options, folder := tinyLocalOptions(t), t.TempDir()
	options.Duration, options.Rounds = time.Hour, 10_000
	t.Setenv("TMPDIR", folder)
	for _, suite := range named("direct", "processes", "recovery", "restart") {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		_, err := Run(ctx, []Suite{suite}, options)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: got %v", suite.Name, err)
		}
	}
	if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
		t.Errorf("left %v, with error %v", left, err)
	}
}
