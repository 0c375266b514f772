//go:build linux

package main

import (
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// crashingMain is main, with a crash in another goroutine once it serves the cache.
func crashingMain() {
	kind := os.Args[1]
	os.Args = []string{"cloakroom", "cache", "serve", "-s", "socket"}
	go func() {
		for {
			if _, err := os.Stat("socket"); err == nil {
				break
			}
			time.Sleep(time.Millisecond)
		}
		switch kind {
		case "panic":
			panic("a bug")
		case "fatal":
			new(sync.Mutex).Unlock()
		}
	}()
	main()
}

func TestACrashIsNotWrongUsage(t *testing.T) {
	for kind, message := range map[string]string{"panic": "panic: a bug", "fatal": "fatal error: sync: unlock"} {
		t.Run(kind, func(t *testing.T) {
			// The shell allows core dumps as far as it may, so that only the program prevents one.
			command := exec.CommandContext(t.Context(), "sh", "-c", `ulimit -c "$(ulimit -H -c)"; exec crashing-cloakroom `+kind)
			command.Dir, command.Env = t.TempDir(), append(os.Environ(), "GOTRACEBACK=")
			output, _ := command.CombinedOutput()
			status := command.ProcessState.Sys().(syscall.WaitStatus)
			if status.Signal() != syscall.SIGABRT || status.CoreDump() {
				t.Errorf("it ended with %q, want SIGABRT and no core dump", command.ProcessState)
			}
			if !strings.Contains(string(output), message) {
				t.Errorf("it printed %.300q, want %q", output, message)
			}
		})
	}
}
