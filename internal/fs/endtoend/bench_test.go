package endtoend

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

func TestEveryBenchmarkRuns(t *testing.T) {
	fstest.NeedMounts(t)
	fstest.Need(t, "tar", "gocryptfs")
	dir, page := smallDisk(t, "512m"), filepath.Join(t.TempDir(), "fs.html")
	cmd := exec.Command("timeout", "120", binary, "bench", "fs", "--json", "--report", page,
		"--dir", dir, "--source", "..", "--size", "2", "--files", "200", "--rounds", "1")
	cmd.Env = append(os.Environ(), "PATH="+filepath.Dir(fstest.Versitygw(t))+":"+os.Getenv("PATH"))
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	must(t, err)
	var run struct{ Results []report.Result }
	must(t, json.Unmarshal(out, &run))
	measured := map[string]bool{}
	for _, result := range run.Results {
		if measured[result.Suite] = true; result.Ours <= 0 || result.Verdict != "" {
			t.Errorf("%+v", result)
		}
	}
	html, err := os.ReadFile(page)
	must(t, err)
	if left, _ := os.ReadDir(dir); len(measured) != len(fsbench.Suites()) || len(left) > 0 {
		t.Errorf("it measured %v, and left %v", measured, left)
	}
	expectText(t, string(html), "<svg", "Latency by depth")
}
