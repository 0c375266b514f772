package endtoend

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

var (
	binary string
	must   = fstest.Must
	noise  = fstest.Noise
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "cloakroom-fs-")
	if err != nil {
		panic(err)
	}
	binary = filepath.Join(dir, "cloakroom")
	code := 1
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../../../cmd/cloakroom").CombinedOutput(); err != nil {
		fmt.Printf("building the binary: %v\n%s", err, out)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// site is a volume and a place to mount it.
type site struct {
	t                 *testing.T
	store, state, dir string
	env               []string
	// mode has the flags that every mount of this site gets.
	mode []string
}

// inBothModes runs a test on a new volume without --sftp, and on another with it. With
// that flag reads and writes bypass the kernel's cache, which leaves more to the portal.
func inBothModes(t *testing.T, test func(t *testing.T, s *site)) {
	t.Run("plain", func(t *testing.T) { test(t, newSite(t)) })
	t.Run("sftp", func(t *testing.T) { test(t, newSite(t).withSFTP()) })
}

// withSFTP makes the site's mounts serve SFTP too, to a key that nobody uses.
func (s *site) withSFTP() *site {
	key := filepath.Join(s.t.TempDir(), "id")
	_, err := rig.NewKey(key)
	must(s.t, err)
	s.mode = []string{"--sftp", "0", "--authorized-keys", key + ".pub"}
	return s
}

func blankSite(t *testing.T) *site {
	fstest.NeedMounts(t)
	base := t.TempDir()
	must(t, os.Chmod(filepath.Dir(base), 0o755)) // for other users
	s := &site{t: t, store: base + "/store", state: base + "/state, of ü", dir: base + "/mount point"}
	must(t, os.Mkdir(s.dir, 0o755))
	return s
}

func newSite(t *testing.T) *site {
	s := blankSite(t)
	s.run(0, "init", s.store)
	return s
}

func newS3Site(t *testing.T) (*site, *rig.S3) {
	server, s := fstest.S3(t), blankSite(t)
	s.store, s.env = rig.Bucket+"/some/prefix", server.Env()
	s.run(0, "init", s.store)
	return s, server
}

func (s *site) command(args ...string) *exec.Cmd {
	if args[0] != "unmount" {
		args = append(args, "--state", s.state)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.t.Context()), 150*time.Second)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, binary, append([]string{"fs"}, args...)...)
	cmd.Env = append(os.Environ(), s.env...)
	return cmd
}

func (s *site) run(code int, args ...string) string {
	s.t.Helper()
	cmd := s.command(args...)
	out, _ := cmd.CombinedOutput()
	if got := cmd.ProcessState.ExitCode(); got != code {
		s.t.Fatalf("%v: exit code %d, want %d\n%s", args, got, code, out)
	}
	return string(out)
}

func (s *site) mount(flags ...string) *rig.Mount {
	s.t.Helper()
	args := slices.Concat([]string{"mount", s.dir}, s.mode, flags)
	m, err := rig.Start(s.t.Context(), s.command(args...), s.dir, "msg=mounted")
	must(s.t, err)
	s.t.Cleanup(func() {
		if m.Kill(); s.t.Failed() {
			s.t.Log(m.Log())
		}
	})
	return m
}

// finish unmounts, and demands a volume that is sound and raised no alarm.
func (s *site) finish(m *rig.Mount) {
	s.t.Helper()
	s.run(0, "unmount", s.dir)
	if code := m.Wait(); code != 0 || strings.Contains(m.Log(), "ERROR") {
		s.t.Fatalf("the portal exited with code %d", code)
	}
	s.run(0, "check")
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

// shell runs a script in the mount.
func (s *site) shell(script string) string {
	s.t.Helper()
	out, err := exec.Command("timeout", "-s", "KILL", "120", "bash", "-euo", "pipefail", "-c", `cd "$0"; `+script, s.dir).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// metric returns a value from a portal that was started with --http.
func metric(t *testing.T, m *rig.Mount, name string) string {
	t.Helper()
	address := regexp.MustCompile(`http=(\S+)`).FindStringSubmatch(m.Log())[1]
	reply, err := http.Get("http://" + address + "/metrics")
	must(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	_, rest, found := strings.Cut(string(text), "\ncloakroom_fs_"+name+" ")
	if !found {
		t.Fatalf("the metrics lack cloakroom_fs_%s:\n%s", name, text)
	}
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func writeSynced(path string, data []byte) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(data); err != nil {
		return err
	}
	return file.Sync()
}

func expectFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s: %d bytes, want %d others: %v", path, len(got), len(want), err)
	}
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}
