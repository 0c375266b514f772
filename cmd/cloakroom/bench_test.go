//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/cachebench"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

const tinyBench = " --keys 1000 --rounds 1 --duration 1ms --warmup 0"

func benchOutput(ctx context.Context, line string) (string, error) {
	var out strings.Builder
	cmd := newBenchCommand()
	cmd.SetArgs(strings.Fields(line))
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	err := cmd.ExecuteContext(ctx)
	return out.String(), err
}

func TestBenchRefusesWrongUsage(t *testing.T) {
	// A line that is wrongly accepted must not start a whole benchmark.
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	for line, want := range map[string]string{
		"cash":                            `"cash"`,
		"cache udp":                       `no suite named "udp"`,
		"cache --reads 95":                "--reads applies only",
		"cache hit-ratio --server ./sock": "neither --server nor --peer",
		"cache paper --peer ./sock":       "neither --server nor --peer",
		"cache local --peer ./sock":       "neither --server nor --peer",
		"cache ycsb --peer ./sock":        "--peer needs --server",
		"cache ycsb --reads 50,101":       "--reads must be",
		"cache ycsb --skew NaN":           "--skew must be",
		"cache --rounds 0":                "--rounds must be",
		"cache --duration 0":              "--duration must be",
	} {
		if _, err := benchOutput(canceled, line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("bench %s: got %v, want an error with %q", line, err, want)
		}
	}
}

func TestBenchPrintsATable(t *testing.T) {
	out, err := benchOutput(t.Context(), "cache trusted-memory"+tinyBench)
	if err != nil || !strings.Contains(out, "15 MB trusted, 1000 keys") {
		t.Errorf("got error %v and\n%s", err, out)
	}
}

func TestBenchSaysHowToBuildTheCLibraries(t *testing.T) {
	folder := t.TempDir()
	out, err := benchOutput(t.Context(), "cache local --libcloakroom "+folder)
	if strings.Contains(out, "verdict") || err == nil || !strings.Contains(err.Error(), folder) || !strings.Contains(err.Error(), "make -C libcloakroom bench") {
		t.Errorf("got error %v and\n%s", err, out)
	}
}

func readReport(t *testing.T, path string) string {
	t.Helper()
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestBenchReportsThePapersSuites(t *testing.T) {
	path := filepath.Join(t.TempDir(), "paper.html")
	if _, err := benchOutput(t.Context(), "cache paper --report "+path+tinyBench); err != nil {
		t.Fatal(err)
	}
	page := readReport(t, path)
	for _, suite := range cachebench.Suites() {
		if strings.Contains(page, "<code>"+suite.Name+"</code>") != suite.Paper {
			t.Errorf("%s is wrongly in the report, or wrongly left out", suite.Name)
		}
	}
	if strings.Contains(page, "Not measured") || strings.Contains(page, "incomplete") {
		t.Errorf("the report has gaps:\n%s", page)
	}
}

func TestBadReportPathStopsTheBenchAtOnce(t *testing.T) {
	output := benchOutputs{reportPath: filepath.Join(t.TempDir(), "absent", "report.html")}
	err := output.run(io.Discard, report.Page{}, func() ([]report.Result, error) {
		t.Error("the measuring started")
		return nil, nil
	})
	if !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestInterruptedBenchWritesWhatItHas(t *testing.T) {
	output := benchOutputs{reportPath: filepath.Join(t.TempDir(), "report.html")}
	var table strings.Builder
	err := output.run(&table, report.Page{Sections: []report.Section{{}}}, func() ([]report.Result, error) {
		return []report.Result{report.Summarize("finished first", "", report.OpsPerSecond, []report.Round{{Ours: 1}})}, context.Canceled
	})
	page := readReport(t, output.reportPath)
	if !errors.Is(err, context.Canceled) || !strings.Contains(table.String(), "finished first") ||
		!strings.Contains(page, "finished first") || !strings.Contains(page, "incomplete") {
		t.Errorf("got error %v and\n%s\n%s", err, &table, page)
	}
}

func TestBenchMeasuresAGivenServer(t *testing.T) {
	addr := cachetest.StartMemcached(t)
	out, err := benchOutput(t.Context(), "cache --json --skew 0 --reads 50 --value-size 64 --depth 4 --server "+addr+tinyBench)
	if err != nil {
		t.Fatal(err)
	}
	var decoded struct{ Results []report.Result }
	if err := json.Unmarshal([]byte(out), &decoded); err != nil {
		t.Fatal(err)
	}
	const want = "16 connections, depth 4, 1000 keys, 64 B, uniform, 50% gets"
	if len(decoded.Results) != 1 || decoded.Results[0].Measure != want {
		t.Errorf("got %s", out)
	}
}
