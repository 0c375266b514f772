package endtoend

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestSocketAfterACrash(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "s")
	cachetest.StartServer(t, "-s", path).Stop(syscall.SIGKILL)
	server := cachetest.StartServer(t, "-s", path, "-a", "770")
	server.Dial().Expect("mn|", "MN|")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o770 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	if code := server.Stop(syscall.SIGINT); code != 0 {
		t.Errorf("exit code %d", code)
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("the socket is still there")
	}
}

func TestTakenPortLeavesTheArenaAlone(t *testing.T) {
	t.Parallel()
	arena := filepath.Join(t.TempDir(), "arena")
	addr := cachetest.StartServer(t).Addr
	expectText(t, cloakroom(t, 1, "cache serve --arena "+arena+" -l "+addr), addr, "already in use")
	if _, err := os.Stat(arena); err == nil {
		t.Error("the arena was created")
	}
}

func TestConnectionLimit(t *testing.T) {
	t.Parallel()
	server := cachetest.StartServer(t, "-c", "1")
	expectText(t, server.Addr, "127.0.0.1:")
	server.Dial().Expect("mn|", "MN|")
	expectText(t, server.Dial().Rest(), "ERROR Too many open connections|")
}
