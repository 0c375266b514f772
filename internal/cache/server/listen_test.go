package server

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestSocketHasItsModeAndIsRemoved(t *testing.T) {
	for _, mode := range []fs.FileMode{0o600, 0o777} {
		path := filepath.Join(t.TempDir(), "s")
		listener, err := ListenUnix(t.Context(), path, mode)
		if err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != mode {
			t.Errorf("want mode %v, got %v, %v", mode, info, err)
		}
		listener.Close()
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("after closing: %v", err)
		}
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	first, err := ListenUnix(t.Context(), path, 0o700)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := ListenUnix(t.Context(), path, 0o700); !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatalf("on a live socket: %v", err)
	}
	cachetest.Dial(t, path)

	first.(*net.UnixListener).SetUnlinkOnClose(false)
	first.Close()
	second, err := ListenUnix(t.Context(), path, 0o700)
	if err != nil {
		t.Fatalf("on a stale socket: %v", err)
	}
	second.Close()
}

func TestAnotherFileIsLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ListenUnix(t.Context(), path, 0o700); !errors.Is(err, errNotSocket) {
		t.Errorf("got %v", err)
	}
	if content, _ := os.ReadFile(path); string(content) != "precious" {
		t.Errorf("the file holds %q", content)
	}
}
