package endtoend

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

func TestUploadThatIsGarbledOnTheWayIsSentAgain(t *testing.T) {
	s, server := newS3Site(t)
	var garbled sync.Map
	server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPut {
			body, _ := io.ReadAll(r.Body) // the server refuses one that is cut short
			_, again := garbled.LoadOrStore(r.URL.Path, true)
			if !again && len(body) > 0 {
				body[len(body)/2] ^= 1
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
		}
		next.ServeHTTP(w, r)
	})
	m := s.mount()
	must(t, writeSynced(s.path("file"), noise(1, 5<<20)))
	m.Kill()
	m = s.mount()
	expectFile(t, s.path("file"), noise(1, 5<<20))
	s.finish(m)
}

// configure sends the server a PUT that the product has no use for.
func configure(t *testing.T, server *rig.S3, path string, header http.Header, body string) {
	t.Helper()
	config := server.Config()
	keys, err := config.Credentials.GetWithContext(nil)
	must(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPut, config.Endpoint+"/"+path, strings.NewReader(body))
	must(t, err)
	sum := md5.Sum([]byte(body))
	request.Header = header
	request.Header.Set("Content-Md5", base64.StdEncoding.EncodeToString(sum[:]))
	request.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	reply, err := http.DefaultClient.Do(signer.SignV4(*request, keys.AccessKeyID, keys.SecretAccessKey, "", "us-east-1"))
	must(t, err)
	defer reply.Body.Close()
	if text, _ := io.ReadAll(reply.Body); reply.StatusCode != http.StatusOK {
		t.Fatalf("PUT %s = %s, want 200: %s", path, reply.Status, text)
	}
}

func TestBucketWithObjectLock(t *testing.T) {
	const bucket = "locked"
	server, s := fstest.S3(t), blankSite(t)
	configure(t, server, bucket, http.Header{"X-Amz-Bucket-Object-Lock-Enabled": {"true"}}, "")
	configure(t, server, bucket+"?object-lock=", http.Header{}, `<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>
		<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>`)
	// Amazon demands a checksum in such a bucket, but the test's server does not.
	server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPut && r.Header.Get("Content-Md5") == "" {
			http.Error(w, "<Error><Code>InvalidRequest</Code></Error>", http.StatusBadRequest)
		} else {
			next.ServeHTTP(w, r)
		}
	})

	s.store, s.env = "s3://"+bucket+"/home", server.Env()
	s.run(0, "init", s.store)
	m := s.mount()
	must(t, writeSynced(s.path("file"), noise(1, 100_000)))
	s.finish(m)
	s.run(0, "gc")
	m = s.mount()
	expectFile(t, s.path("file"), noise(1, 100_000))
	s.finish(m)
}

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
	expectText(t, s.run(0, "status"), "objects wait to be deleted, and take ", "failing  delete: ", "AccessDenied")
	expectText(t, s.run(1, "gc"), "AccessDenied")
	if got, pending := metric(t, m, failing), metric(t, m, "pending_deletions"); got != "1" || len(pending) < 2 {
		t.Errorf("%s = %s and pending_deletions = %s, want 1 and at least 10", failing, got, pending)
	}
	if got := metric(t, m, "pending_deletion_bytes"); got == "0" {
		t.Error("pending_deletion_bytes = 0, want more")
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
