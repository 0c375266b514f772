package cachebench

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// tinyOptions put memcached on both sides of a socket comparison.
func tinyOptions(t *testing.T) Options {
	t.Helper()
	options := DefaultOptions()
	options.Keys, options.Rounds = 2000, 2
	options.Duration, options.Warmup = time.Millisecond, time.Millisecond
	options.HitMemoryMB, options.HitPace = 2, 10_000_000
	options.ServeCommand = []string{cachetest.Require(t, "memcached"), "-u", "root"}
	return options
}

func otherThanLocal() []Suite {
	return slices.DeleteFunc(Suites(), func(suite Suite) bool { return suite.Local })
}

func named(names ...string) []Suite {
	return slices.DeleteFunc(Suites(), func(suite Suite) bool { return !slices.Contains(names, suite.Name) })
}

func mustRun(t *testing.T, name string, options Options) []report.Result {
	t.Helper()
	results, err := Run(t.Context(), named(name), options)
	if err != nil || len(results) == 0 {
		t.Fatalf("%d results, error %v", len(results), err)
	}
	return results
}

func TestEverySuiteRuns(t *testing.T) {
	for _, suite := range otherThanLocal() {
		t.Run(suite.Name, func(t *testing.T) {
			for _, result := range mustRun(t, suite.Name, tinyOptions(t)) {
				if result.Suite != suite.Name || result.Ours <= 0 || (result.Ratio > 0) == (suite.Name == YCSB) {
					t.Errorf("implausible: %+v", result)
				}
				if result.Target != nil {
					t.Errorf("%s has a target at a size that it was not set for", result.Measure)
				}
				if result.Unit == report.Percent && (result.Ours >= 100 || result.Details[0].Ours == 0) {
					t.Errorf("no misses, or no items: %+v", result)
				}
			}
		})
	}
}

func TestVariantsReachTheStore(t *testing.T) {
	for _, result := range mustRun(t, "ablation", tinyOptions(t)) {
		hits := result.Details[0]
		if uncached := result.Point.Label == "no Secure Cache"; (hits.Ours < hits.Peer/2) != uncached {
			t.Errorf("%s: %+v", result.Measure, hits)
		}
	}
	s := &session{Options: DefaultOptions()}
	v := s.paperStore("")
	whole := s.config(v)
	v.tenants, v.ordered = 4, true
	if share := s.config(v); 4*share.TrustedSize != whole.TrustedSize || !share.Ordered || share.ArenaSize <= whole.ArenaSize {
		t.Errorf("one of four ordered tenants has %+v, and a lone store %+v", share, whole)
	}
}

func TestMatrixOnGivenServers(t *testing.T) {
	options := tinyOptions(t)
	options.Server = cachetest.StartMemcached(t)
	for _, options.Peer = range []string{"", cachetest.StartMemcached(t)} {
		results := mustRun(t, YCSB, options)
		if want := 2 * 3 * 3; len(results) != want {
			t.Errorf("%d results, want %d", len(results), want)
		}
		for _, result := range results {
			if result.PeerName != options.Peer || (result.Ratio > 0) != (options.Peer != "") {
				t.Errorf("with peer %q: %+v", options.Peer, result)
			}
		}
	}
}

func TestEvictionFailsARun(t *testing.T) {
	options := tinyOptions(t)
	options.Keys, options.MemoryMB = 80_000, 8
	for _, name := range []string{"tcp", "get"} {
		if _, err := Run(t.Context(), named(name), options); err == nil || !strings.Contains(err.Error(), "evicted") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestMissingMemcachedIsExplained(t *testing.T) {
	options := tinyOptions(t)
	t.Setenv("PATH", t.TempDir())
	if _, err := Run(t.Context(), named("tcp"), options); err == nil || !strings.Contains(err.Error(), "install memcached") {
		t.Errorf("got %v", err)
	}
}

func TestCancellationStopsEverySuite(t *testing.T) {
	options := tinyOptions(t)
	options.Duration, options.HitPace = time.Hour, 1
	for _, suite := range otherThanLocal() {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		_, err := Run(ctx, []Suite{suite}, options)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: got %v", suite.Name, err)
		}
	}
}

func TestEachInProcessMeasureGetsAProfile(t *testing.T) {
	options := tinyOptions(t)
	options.CPUProfile = filepath.Join(t.TempDir(), "cpu")
	if _, err := Run(t.Context(), named("tcp", "get", "trusted-memory"), options); err != nil {
		t.Fatal(err)
	}
	files, err := filepath.Glob(options.CPUProfile + "*")
	if want := []string{options.CPUProfile, options.CPUProfile + ".2"}; err != nil || !slices.Equal(files, want) {
		t.Errorf("got %v and error %v, want %v", files, err, want)
	}
}
