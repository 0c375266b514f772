package sqlbench

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

func TestTinyRuns(t *testing.T) {
	if _, err := scratchpg.Program("initdb"); testing.Short() || err != nil && os.Getenv("CI") == "" {
		t.Skip("it needs PostgreSQL, and some seconds")
	}
	o := Options{Program: filepath.Join(t.TempDir(), "cloakroom"), Trials: 1, Window: time.Second, Scale: 0.001}
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", o.Program, "github.com/cloakroom/cloakroom/cmd/cloakroom").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	run := func(t *testing.T, name string, want int) []report.Result {
		t.Parallel()
		suites := slices.DeleteFunc(Suites(), func(s Suite) bool { return s.Suite != name })
		results, err := Run(t.Context(), suites, o)
		if err != nil || len(results) != want {
			t.Fatalf("%d results, want %d: %v", len(results), want, err)
		}
		var page strings.Builder
		if err := (report.Page{Sections: []report.Section{suites[0].Section}, Results: results}).WriteHTML(&page); err != nil || !strings.Contains(page.String(), "<svg") {
			t.Errorf("the report has no plot: %v", err)
		}
		return results
	}
	t.Run("ideal", func(t *testing.T) {
		for _, r := range run(t, "ideal", 3) {
			reads, lookups := r.Details[0].Ours, r.Details[3].Ours
			if r.Peer == 0 || r.Ours < r.Peer || r.Ours > reads || lookups == 0 {
				t.Errorf("%s: of %v reads, %v reached the database, ideally %v; %v lookups", r.Measure, reads, r.Ours, r.Peer, lookups)
			}
		}
	})
	t.Run("bookstore", func(t *testing.T) {
		results := run(t, "bookstore", 8)
		// How many users were served depends on the machine's load.
		for _, r := range results[:5] {
			if !strings.Contains(r.Note, "users tried") || r.Details[1].Ours == 0 {
				t.Errorf("%s: nothing crossed the link: %+v", r.Measure, r)
			}
		}
		if hits := results[0].Details[0].Ours; hits != 0 {
			t.Errorf("%v%% hits with no cache", hits)
		}
		if exact := results[7].Ours; exact <= 0 || exact >= 100 {
			t.Errorf("%v%% of the templates are exact, but the best sellers' is not and a book's is", exact)
		}
	})
}
