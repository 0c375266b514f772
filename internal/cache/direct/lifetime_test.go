package direct_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func init() {
	// It stops with a lock held, before it has written its large item.
	roles["sleeper"] = func(args []string) {
		c := must(cache.Attach(args[0]))
		must(c.Stats())
		fmt.Println("ready")
		crashpoint.Hook = func() {
			crashpoint.Hook = nil
			must(0, syscall.Tgkill(os.Getpid(), syscall.Gettid(), syscall.SIGSTOP))
		}
		must(0, c.Set(cache.Item{Key: "sleeper", Value: make([]byte, 900_000)}))
	}
}

func lasting(t *testing.T) store.Config {
	dir := t.TempDir()
	return store.Config{ArenaSize: 4 << 20, ArenaFile: filepath.Join(dir, "arena"), StateDir: filepath.Join(dir, "state")}
}

func TestStoppedCallerIsNamed(t *testing.T) {
	h := startHost(t, store.Config{ArenaSize: 4 << 20})
	other, sleeper := h.attach(t), start(t, "sleeper", h.socket)
	sleeper.awaitStop()
	_, callerErr := other.Get("sleeper")
	_, hostErr := h.get("sleeper")
	for _, err := range []error{callerErr, hostErr} {
		if err == nil || !strings.Contains(err.Error(), "process "+strconv.Itoa(sleeper.Process.Pid)+",") {
			t.Errorf("got %v", err)
		}
	}
	must(0, sleeper.Process.Signal(syscall.SIGCONT))
	must(0, sleeper.Wait())
	if item, err := other.Get("sleeper"); len(item.Value) != 900_000 {
		t.Errorf("once it has gone on: %v", err)
	}
}

func TestWarmRestartUnderWriters(t *testing.T) {
	config, path := lasting(t), filepath.Join(t.TempDir(), "ledger")
	book := mapLedger(path)
	for run := range 5 {
		h := startHost(t, config)
		if err := book.settle(h.get); err != nil || run > 0 && h.Store.ColdStart() != nil {
			t.Fatalf("run %d: %v; %v", run, err, h.Store.ColdStart())
		}
		idle, writer := h.attach(t), start(t, "writer", h.socket, path, strconv.Itoa(run))
		stored := must(h.Store.Stats()).TotalItems
		eventually(t, "the writer writes", func() bool { return must(h.Store.Stats()).TotalItems > stored+200 })
		must(0, h.stop())
		if _, err := idle.Get("k"); !errors.Is(err, cache.ErrClosed) || writer.Wait() != nil {
			t.Fatalf("run %d: callers did not notice the end: %v", run, err)
		}
	}
}

func TestCallerThatOutlivesItsServerCannotHarmTheNext(t *testing.T) {
	config := lasting(t)
	h := startHost(t, config)
	sleeper := start(t, "sleeper", h.socket)
	sleeper.awaitStop()
	if err := h.stop(); err == nil || !strings.Contains(err.Error(), "not saved") {
		t.Fatalf("stopping amid a write gave %v", err)
	}

	h = startHost(t, config)
	if h.Store.ColdStart() == nil {
		t.Fatal("the next server resumed")
	}
	c := h.attach(t)
	for n := range 1000 {
		must(0, c.Set(cache.Item{Key: keyOf(n), Value: make([]byte, 1000)}))
	}
	must(0, sleeper.Process.Signal(syscall.SIGCONT))
	_ = sleeper.Wait()
	for n := range 1000 {
		if _, err := c.Get(keyOf(n)); err != nil {
			t.Fatalf("key %d: %v", n, err)
		}
	}
}

func init() {
	roles["host"] = func(args []string) {
		serve(args[0], store.Config{})
		c := must(cache.Attach(args[0]))
		must(0, c.Set(cache.Item{Key: "k"}))
		fmt.Println("ready")
		select {}
	}
}

func TestCallersNoticeAKilledServer(t *testing.T) {
	socket := socketIn(t)
	server := start(t, "host", socket)
	c := must(cache.Attach(socket))
	must(c.Get("k"))
	server.kill()
	if _, err := c.Get("k"); !errors.Is(err, cache.ErrClosed) {
		t.Errorf("got %v", err)
	}
	eventually(t, "the mappings are freed", func() bool {
		return !strings.Contains(string(must(os.ReadFile("/proc/self/maps"))), "cloakroom-trusted")
	})
}
