package endtoend

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/audit"
)

func (s *site) audit(code int) (report audit.Report) {
	s.t.Helper()
	cmd := s.command("audit", "--json")
	out, _ := cmd.Output()
	if err := json.Unmarshal(out, &report); err != nil || cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("exit code %d, want %d: %v\n%s", cmd.ProcessState.ExitCode(), code, err, out)
	}
	return report
}

func TestAuditMountedOrNot(t *testing.T) {
	s := newSite(t)
	m := s.mount("--audit-every", "1s", "--http", "0")
	awaitMetric := func(pattern string) {
		t.Helper()
		address := regexp.MustCompile(` http=(\S+)`).FindStringSubmatch(m.Log())[1]
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
			reply, err := http.Get("http://" + address + "/metrics")
			must(t, err)
			page, err := io.ReadAll(reply.Body)
			must(t, errors.Join(err, reply.Body.Close()))
			if regexp.MustCompile(pattern).Match(page) {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("no %s in:\n%s", pattern, page)
			}
		}
	}
	awaitMetric(`(?s)cloakroom_fs_audit_last_passed_timestamp_seconds [1-9].*cloakroom_fs_audits_total{result="passed"} [1-9]`)
	must(t, writeSynced(s.path("file"), noise(1, 40<<20)))
	expectText(t, s.run(0, "audit", "--confidence", "99.9%"), "With probability 0.999, all 40.", " MiB can be retrieved.\n")

	var victim string
	packs, _ := filepath.Glob(s.store + "/packs/*/*")
	for _, path := range packs {
		if info, err := os.Stat(path); err == nil && info.Size() > 3<<20 {
			victim = path
		}
	}
	must(t, os.Remove(victim))
	awaitMetric(`cloakroom_fs_audits_total{result="damaged"} [1-9]`)
	expectText(t, s.run(3, "audit"), filepath.Base(victim)+" is missing", "fs repair")
	s.run(0, "unmount", s.dir)
	m.Wait()
	expectText(t, s.run(0, "status"), "audit    damaged")
	if r := s.audit(3); r.Result != audit.Damaged || r.Probability != 0 || !strings.HasSuffix(victim, r.Damage[0].Object) {
		t.Errorf("%+v", r)
	}
	s.run(0, "repair")
	if r := s.audit(0); r.Result != audit.Passed || r.BytesRead == 0 || r.BytesRead > r.Bytes/8 {
		t.Errorf("%+v", r)
	}

	must(t, os.Rename(s.store, s.store+".away"))
	if r := s.audit(1); r.Result != audit.Unknown {
		t.Errorf("without the store: %+v", r)
	}
	must(t, errors.Join(os.Rename(s.store+".away", s.store), os.RemoveAll(s.store+"/roots"), os.Mkdir(s.store+"/roots", 0o700)))
	if r := s.audit(3); r.Result != audit.Damaged {
		t.Errorf("without the root: %+v", r)
	}
	for _, wrong := range []string{"99", "0", "-1", "NaN", "101%", "0,999", ""} {
		expectText(t, s.run(2, "audit", "--confidence", wrong), "as in 0.999")
	}
}
