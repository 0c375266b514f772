//go:build linux

package main

import (
	"context"
	"strings"
	"testing"
)

func TestBenchSQLRefusesWrongUsage(t *testing.T) {
	// A line that is wrongly accepted must not start a whole benchmark.
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	for line, want := range map[string]string{
		"sql shop":              `no suite named "shop"`,
		"sql ideal --scale 0":   "--scale must be",
		"sql ideal --scale NaN": "--scale must be",
		"sql --duration 1500ms": "--duration must be",
	} {
		if _, err := benchOutput(canceled, line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("bench %s: got %v, want an error with %q", line, err, want)
		}
	}
}

func TestBenchSQLChoosesEachSuiteOnce(t *testing.T) {
	for line, want := range map[string]string{"": "sql", "auction paper": "auction bookstore bboard placeholders mappings"} {
		suites, err := chooseSQLSuites(strings.Fields(line))
		var names []string
		for _, suite := range suites {
			names = append(names, suite.Suite)
		}
		if got := strings.Join(names, " "); err != nil || got != want {
			t.Errorf("%q chose %q, want %q: %v", line, got, want, err)
		}
	}
}
