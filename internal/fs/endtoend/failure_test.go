package endtoend

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestKilledPortalKeepsWhatWasSynced(t *testing.T) {
	inBothModes(t, testKilledPortalKeepsWhatWasSynced)
}

func testKilledPortalKeepsWhatWasSynced(t *testing.T, s *site) {
	synced := 0
	for round := range 6 {
		m := s.mount("--sync", []string{"store", "local"}[round%2])
		for i := range synced {
			expectFile(t, s.path(fmt.Sprint(i)), noise(i, 70_000))
		}
		for goal := synced + 5; writeSynced(s.path(fmt.Sprint(synced)), noise(synced, 70_000)) == nil; {
			if synced++; synced == goal {
				time.AfterFunc(time.Duration(round)*1700*time.Microsecond, func() { _ = m.Signal(syscall.SIGKILL) })
			}
		}
		m.Wait()
		expectText(t, s.run(1, "unmount", s.dir), "did not answer")
		s.run(0, "check")
	}
	m := s.mount()
	expectFile(t, s.path(fmt.Sprint(synced-1)), noise(synced-1, 70_000))
	s.finish(m)
}

func TestChangesCommitUnaskedAndOnSIGTERM(t *testing.T) {
	inBothModes(t, testChangesCommitUnaskedAndOnSIGTERM)
}

func testChangesCommitUnaskedAndOnSIGTERM(t *testing.T, s *site) {
	m := s.mount()
	version := func() string { return regexp.MustCompile(`version .*`).FindString(s.run(0, "status")) }
	before := version()
	must(t, os.WriteFile(s.path("unasked"), noise(1, 1000), 0o600))
	for version() == before {
		time.Sleep(200 * time.Millisecond)
	}
	m.Kill()

	m = s.mount()
	busy, err := os.Create(s.path("busy"))
	must(t, err)
	defer busy.Close()
	expectText(t, s.run(1, "unmount", s.dir), "busy")
	_, err = busy.Write(noise(2, 9<<20))
	must(t, errors.Join(err, m.Signal(syscall.SIGTERM)))
	if code := m.Wait(); code != 0 {
		t.Fatalf("exit code %d", code)
	}
	m = s.mount()
	expectFile(t, s.path("unasked"), noise(1, 1000))
	expectFile(t, s.path("busy"), noise(2, 9<<20))
	s.finish(m)
}

func TestTamperingAndRollback(t *testing.T) { inBothModes(t, testTamperingAndRollback) }

func testTamperingAndRollback(t *testing.T, s *site) {
	m := s.mount()
	must(t, writeSynced(s.path("bystander"), noise(1, 1000)))
	s.finish(m)
	old := t.TempDir()
	must(t, os.CopyFS(old, os.DirFS(s.store)))
	m = s.mount()
	must(t, errors.Join(os.Mkdir(s.path("dir"), 0o700), writeSynced(s.path("dir/victim"), noise(2, 1<<20))))
	s.finish(m)

	var object string
	packs, _ := filepath.Glob(s.store + "/packs/*/*")
	for _, path := range packs {
		if content, _ := os.ReadFile(path); len(content) > 1<<20 {
			content[500_000] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			object = strings.TrimPrefix(path, s.store+"/")
		}
	}
	expectText(t, s.run(3, "check"), `"/dir/victim"`, object)
	m = s.mount("--http", "0")
	if _, err := os.ReadFile(s.path("dir/victim")); !errors.Is(err, unix.EIO) {
		t.Errorf("reading it: %v", err)
	}
	expectFile(t, s.path("bystander"), noise(1, 1000))
	if got := metric(t, m, "integrity_failures_total"); got == "0" {
		t.Error("integrity_failures_total = 0, want more")
	}
	expectText(t, s.run(3, "check", "--json"), `"path": "/dir/victim"`)
	expectText(t, m.Log(), "path=/dir/victim", object)
	must(t, os.Remove(s.path("dir/victim")))
	s.run(0, "unmount", s.dir)
	s.run(0, "check")

	must(t, errors.Join(os.RemoveAll(s.store), os.CopyFS(s.store, os.DirFS(old))))
	for _, args := range [][]string{{"mount", s.dir}, {"status"}, {"check"}, {"gc"}} {
		expectText(t, s.run(3, args...), "rolled back", "has version", "knows of version")
	}
}

func TestSecondPortal(t *testing.T) {
	s, _ := newS3Site(t)
	first, other := s.mount(), blankSite(t)
	other.state, other.env = s.state, s.env
	expectText(t, other.run(1, "mount", other.dir), "another process")
	other.state = filepath.Join(t.TempDir(), "copy")
	s.shell(fmt.Sprintf("cp -a '%s' '%s'", s.state, other.state))
	second := other.mount()
	if writeSynced(s.path("late"), nil) == nil || first.Wait() != 1 {
		t.Error("the first portal went on")
	}
	expectText(t, first.Log(), "another writer")
	other.finish(second)
	expectText(t, s.run(1, "mount", s.dir), "another writer")
}

func TestOpenFilesOutliveAnOutage(t *testing.T) { inBothModes(t, testOpenFilesOutliveAnOutage) }

func testOpenFilesOutliveAnOutage(t *testing.T, s *site) {
	m := s.mount()
	must(t, writeSynced(s.path("file"), noise(1, 1<<20)))
	s.finish(m)
	m = s.mount()
	file, err := os.OpenFile(s.path("file"), os.O_RDWR|os.O_APPEND, 0)
	must(t, err)
	defer file.Close()
	must(t, os.Rename(s.store, s.store+".away"))
	_, readErr := file.ReadAt(make([]byte, 10), 0)
	_, err = file.WriteString("unsent")
	if must(t, err); !errors.Is(readErr, unix.EIO) || !errors.Is(file.Sync(), unix.EIO) {
		t.Errorf("no EIO from both read (%v) and fsync", readErr)
	}
	expectText(t, s.run(1, "unmount", s.dir), "stays mounted")
	must(t, os.Rename(s.store+".away", s.store))
	_, err = file.ReadAt(make([]byte, 10), 0)
	must(t, errors.Join(err, file.Sync(), file.Close()))
	s.finish(m)
	m = s.mount()
	expectFile(t, s.path("file"), append(noise(1, 1<<20), "unsent"...))
	s.finish(m)
}

func TestFlakyS3(t *testing.T) {
	s, server := newS3Site(t)
	var requests atomic.Int64
	server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		switch requests.Add(1) % 5 {
		case 1:
			http.Error(w, "<Error><Code>SlowDown</Code></Error>", http.StatusServiceUnavailable)
		case 3:
			next.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		default:
			next.ServeHTTP(w, r)
		}
	})
	m := s.mount()
	for i := range 5 {
		must(t, writeSynced(s.path(fmt.Sprint(i)), noise(i, 5<<20)))
	}
	s.finish(m)
	m = s.mount()
	for i := range 5 {
		expectFile(t, s.path(fmt.Sprint(i)), noise(i, 5<<20))
	}
	s.finish(m)
}

func smallDisk(t *testing.T, size string) string {
	dir := t.TempDir()
	must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+size))
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func fillUp(t *testing.T, dir string) {
	t.Helper()
	if err := os.WriteFile(dir+"/filler", make([]byte, 80<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("filling %s: %v", dir, err)
	}
}

func TestFullDisks(t *testing.T) {
	t.Run("plain", func(t *testing.T) { testFullDisks(t, blankSite(t)) })
	t.Run("sftp", func(t *testing.T) { testFullDisks(t, blankSite(t).withSFTP()) })
}

func testFullDisks(t *testing.T, s *site) {
	storeDisk, stateDisk := smallDisk(t, "72m"), smallDisk(t, "4m")
	s.store, s.state = storeDisk+"/store", stateDisk+"/state"
	expectText(t, s.run(1, "init", s.store), "--parity")
	s.run(0, "init", s.store, "--parity", "1m")
	m := s.mount()
	must(t, writeSynced(s.path("first"), noise(1, 30<<20)))
	fillUp(t, s.dir)
	s.finish(m)
	fillUp(t, storeDisk)
	fillUp(t, stateDisk)

	m = s.mount("--sync", "local")
	expectFile(t, s.path("first"), noise(1, 30<<20))
	if err := os.WriteFile(s.path("more"), noise(2, 1<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Errorf("writing to a full store: %v", err)
	}
	must(t, errors.Join(os.Remove(s.path("first")), os.Remove(s.path("filler"))))
	s.run(0, "gc")
	must(t, writeSynced(s.path("more"), noise(2, 1<<20)))
	expectText(t, s.run(0, "status"), "failing  journal: ", "no space left")
	m.Kill()
	m = s.mount()
	expectFile(t, s.path("more"), noise(2, 1<<20))
	s.finish(m)
	expectText(t, s.run(0, "status"), "parity   stale")
	must(t, os.Remove(stateDisk+"/filler"))
	expectText(t, s.run(0, "repair"), "New parity")
}
