package endtoend

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestRefusedDeletionsShow(t *testing.T) {
	const failing = `task_failing{task="delete"}`
	s, server := newS3Site(t)
	server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodDelete {
			http.Error(w, "<Error><Code>AccessDenied</Code></Error>", http.StatusForbidden)
		} else {
			next.ServeHTTP(w, r)
		}
	})
	m := s.mount("--http", "0")
	for i := range 10 {
		must(t, writeSynced(s.path(fmt.Sprint(i)), noise(i, 1000)))
	}
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(m.Log(), "task=delete"); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the log does not tell of the refused deletions")
		}
	}
	expectText(t, s.run(0, "status"), "objects wait to be deleted", "failing  delete: ", "AccessDenied")
	expectText(t, s.run(1, "gc"), "AccessDenied")
	if got, pending := metric(t, m, failing), metric(t, m, "pending_deletions"); got != "1" || len(pending) < 2 {
		t.Errorf("%s = %s and pending_deletions = %s, want 1 and at least 10", failing, got, pending)
	}
	if lines := strings.Count(m.Log(), "AccessDenied"); lines != 1 {
		t.Errorf("the log tells of the refusal %d times, want once", lines)
	}

	server.Meddle(nil)
	s.run(0, "gc")
	if got, pending := metric(t, m, failing), metric(t, m, "pending_deletions"); got != "0" || pending != "0" {
		t.Errorf("after gc, %s = %s and pending_deletions = %s, want 0 and 0", failing, got, pending)
	}
	expectText(t, m.Log(), "succeeds again")
	s.finish(m)
}
