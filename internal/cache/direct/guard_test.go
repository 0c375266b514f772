package direct_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/guard"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// storeMappings returns the last byte of each mapping of a store in this process.
func storeMappings() map[uintptr]*byte {
	found := map[uintptr]*byte{}
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/maps")))) {
		var start, end uintptr
		if must(fmt.Sscanf(line, "%x-%x", &start, &end)); strings.Contains(line, "memfd:cloakroom") {
			found[start] = (*byte)(unsafe.Add(nil, end-1))
		}
	}
	return found
}

var sink byte

// TestGuard needs protection keys. Where there are none, TestGuardInAnEmulator runs it.
func TestGuard(t *testing.T) {
	if os.Getpid() == 1 {
		must(0, unix.Mount("proc", "/proc", "proc", 0, ""))
	}
	h := startHost(t, store.Config{ArenaSize: 2 << 20})
	hosts := storeMappings()
	c := h.attach(t)
	if h.Guarded() != guard.Get().On() {
		t.Fatalf("the host says that the guard is on: %v", h.Guarded())
	}
	if !guard.Get().On() {
		return
	}
	var targets []*byte
	for start, last := range storeMappings() {
		if hosts[start] == nil {
			targets = append(targets, last)
		}
	}
	if len(targets) != 2 {
		t.Fatalf("the caller has %d mappings", len(targets))
	}
	expect := func(when string, closed bool) {
		for _, target := range targets {
			if faults(func() { *target = 0 }) != closed || faults(func() { sink += *target }) != closed {
				t.Errorf("%s, the memory should be closed: %v", when, closed)
			}
		}
	}
	// So many threads at once that Go has to start new ones.
	onOtherThreads := func(when string) {
		var running, checked sync.WaitGroup
		var turn sync.Mutex
		running.Add(24)
		for range 24 {
			checked.Go(func() {
				runtime.LockOSThread()
				running.Done()
				running.Wait()
				turn.Lock()
				defer turn.Unlock()
				expect(when, true)
			})
		}
		checked.Wait()
	}

	expect("before any call", true)
	crashpoint.Hook = func() {
		crashpoint.Hook = nil
		expect("within a call", false)
		onOtherThreads("on other threads during a call")
		runtime.GC()
		expect("within a call that has slept", false)
	}
	must(0, c.Set(cache.Item{Key: "k", Value: []byte("1")}))
	if crashpoint.Hook != nil {
		t.Fatal("the call was not looked into")
	}
	for name, call := range map[string]func(){
		"Get": func() { must(c.Get("k")) }, "a miss": func() { _, _ = c.Get("absent") }, "Delete": func() { _ = c.Delete("absent") },
		"Increment": func() { must(c.Increment("k", 1)) }, "Touch": func() { must(0, c.Touch("k", 0)) }, "Stats": func() { must(c.Stats()) },
	} {
		call()
		expect("after "+name, true)
	}
	onOtherThreads("on other threads after the calls")
	if !faults(func() { _, _ = c.AppendValue(unsafe.Slice(targets[0], 1)[:0], "k") }) {
		t.Error("a buffer within the store's memory was written to")
	}
	must(0, c.FlushAll())
	must(0, c.Close())
	t.Log("the guard was on")
}

func TestGuardInAnEmulator(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("the guard is for amd64")
	}
	qemu, dir := cachetest.Require(t, "qemu-system-x86_64"), t.TempDir()
	kernel := cachetest.Require(t, must(filepath.Abs("../../../bin/guest-kernel")))
	build := exec.Command("go", "test", "-c", "-o", filepath.Join(dir, "init"))
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	initramfs := filepath.Join(dir, "initramfs")
	must(0, os.WriteFile(initramfs, archive(must(os.ReadFile(filepath.Join(dir, "init")))), 0o600))

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	output, err := exec.CommandContext(ctx, qemu, "-accel", "tcg", "-cpu", "max", "-smp", "2", "-m", "512", "-nic", "none",
		"-nographic", "-no-reboot", "-kernel", kernel, "-initrd", initramfs,
		"-append", "console=ttyS0 quiet panic=-1 -- -test.run=^TestGuard$ -test.v").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "the guard was on") || !strings.Contains(string(output), "--- PASS: TestGuard") {
		t.Errorf("%v:\n%s", err, output)
	}
}

// archive returns an initramfs, in cpio's "newc" format, whose init is the program.
func archive(program []byte) (cpio []byte) {
	add := func(name string, mode int, content []byte) {
		pad := func() { cpio = append(cpio, make([]byte, -len(cpio)&3)...) }
		cpio = append(cpio, "070701"...)
		for _, field := range []int{len(cpio), mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0} {
			cpio = fmt.Appendf(cpio, "%08x", field)
		}
		cpio = append(append(cpio, name...), 0)
		pad()
		cpio = append(cpio, content...)
		pad()
	}
	add("proc", unix.S_IFDIR|0o755, nil)
	add("tmp", unix.S_IFDIR|0o777, nil)
	add("init", unix.S_IFREG|0o755, program)
	add("TRAILER!!!", 0, nil)
	return cpio
}
