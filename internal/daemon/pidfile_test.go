package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %q, want %q; %v", path, got, want, err)
	}
}

func TestPidFileChangesOnlyOnceServing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pid")
	check(t, os.WriteFile(path, []byte("123456789012\n"), 0o600))
	failed, err := OpenPidFile(path)
	check(t, err)
	check(t, failed.Close())
	expectContent(t, path, "123456789012\n")

	serving, err := OpenPidFile(path)
	check(t, err)
	check(t, serving.Write())
	expectContent(t, path, ownPid())
	check(t, serving.Close())
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("after closing: %v", err)
	}
}

func TestSuccessorsPidFileStays(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pid")
	p, err := OpenPidFile(path)
	check(t, err)
	check(t, errors.Join(p.Write(), os.Remove(path), os.WriteFile(path, []byte("7\n"), 0o600), p.Close()))
	expectContent(t, path, "7\n")
}

func TestPidFileIsNoOtherFile(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, errors.Join(
		os.WriteFile("notes", []byte("precious"), 0o600),
		os.WriteFile("one", []byte("1"), 0o600), os.Symlink("one", "symbolic"),
		os.WriteFile("two", []byte("2"), 0o600), os.Link("two", "hard"),
	))
	for _, path := range []string{"notes", "symbolic", "hard"} {
		if _, err := OpenPidFile(path); err == nil {
			t.Errorf("%s was accepted", path)
		}
	}
}
