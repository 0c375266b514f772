package direct_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// ask sends a host a request as the given user, and returns the answer and
// whether descriptors came with it.
func ask(h *direct.Host, uid int, request string) (answer string, granted bool) {
	var ends [2]*net.UnixConn
	for i, fd := range must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) {
		file := os.NewFile(uintptr(fd), "socket")
		ends[i] = must(net.FileConn(file)).(*net.UnixConn)
		file.Close()
		defer ends[i].Close()
	}
	must(0, ends[1].CloseWrite())
	h.Serve(ends[0], &unix.Ucred{Uid: uint32(uid), Pid: 1}, []byte(request))
	buffer := make([]byte, 4096)
	n, _, flags, _, _ := ends[1].ReadMsgUnix(buffer, nil)
	return string(buffer[:n]), flags&unix.MSG_CTRUNC != 0
}

func TestWhoMayAttach(t *testing.T) {
	h := startHost(t, store.Config{})
	h.Users = []int{4242}
	hello := func(layout int, clockOff time.Duration) string {
		return fmt.Sprintf(`{"layout":%d,"monotonic":%d}`, layout, store.Monotonic()+clockOff)
	}
	for _, c := range []struct {
		uid              int
		request, refusal string
	}{
		{os.Geteuid(), hello(store.LayoutVersion, 0), ""},
		{4242, hello(store.LayoutVersion, 0), ""},
		{4243, hello(store.LayoutVersion, 0), "user 4243 may not attach"},
		{4242, hello(99, 0), "layout version 99"},
		{4242, hello(store.LayoutVersion, time.Hour), "clock"},
		{4242, "{", "malformed"},
	} {
		if answer, granted := ask(h.Host, c.uid, c.request); granted != (c.refusal == "") || !strings.Contains(answer, c.refusal) {
			t.Errorf("user %d, %s: granted %v, %s", c.uid, c.request, granted, answer)
		}
	}
}

func TestTrustedMemoryHasNoName(t *testing.T) {
	startHost(t, store.Config{}).attach(t)
	if maps := string(must(os.ReadFile("/proc/self/maps"))); strings.Count(maps, "/memfd:cloakroom-trusted (deleted)") != 2 {
		t.Errorf("the mappings are:\n%s", maps)
	}
}

func TestCallersShareTheServersClock(t *testing.T) {
	h := startHost(t, store.Config{})
	before := h.Store.Now()
	must(0, h.attach(t).Set(cache.Item{Key: "k", Expiration: 100}))
	if item := must(h.Store.Get([]byte("k"), nil)); item.Expiry < before+100 || item.Expiry > h.Store.Now()+100 {
		t.Errorf("stored at %d, it expires at %d", before, item.Expiry)
	}
}

func TestServerLearnsOfTamperingThatACallerMeets(t *testing.T) {
	alarms, arena := make(chan error, 1), filepath.Join(t.TempDir(), "arena")
	c := startHost(t, store.Config{ArenaSize: 2 << 20, ArenaFile: arena, OnTamper: func(err error) { alarms <- err }}).attach(t)
	must(0, c.Set(cache.Item{Key: "k"}))
	must(0, os.Truncate(arena, 0))
	if _, err := c.Get("k"); !errors.Is(err, cache.ErrTampered) {
		t.Fatalf("got %v", err)
	}
	if alarm := <-alarms; !errors.Is(alarm, cache.ErrTampered) || !strings.Contains(alarm.Error(), "record at arena offset") {
		t.Errorf("the alarm is %v", alarm)
	}
}

func faults(access func()) (faulted bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _, faulted = recover().(interface{ Addr() uintptr }) }()
	access()
	return false
}

func TestBadPointersFaultWithNoLockHeld(t *testing.T) {
	h := startHost(t, store.Config{ArenaSize: 2 << 20})
	c, unusable := h.attach(t), must(unix.Mmap(-1, 0, 4096, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS))
	must(0, c.Set(cache.Item{Key: "k", Value: []byte("value")}))
	if !faults(func() { _ = c.Set(cache.Item{Key: "k", Value: unusable}) }) || !faults(func() { _, _ = c.AppendValue(unusable[:0], "k") }) {
		t.Fatal("there was no fault")
	}
	if value, err := h.get("k"); string(value) != "value" {
		t.Errorf("afterwards: %q, %v", value, err)
	}
}
