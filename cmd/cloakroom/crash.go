package main

import (
	"os"
	"runtime/debug"
	"syscall"
)

// abortOnCrash makes a panic or a fatal error of the runtime end the process with
// SIGABRT. Go would exit with 2, which means wrong usage here, and a supervisor
// does not restart a program after that.
func abortOnCrash() {
	debug.SetTraceback("crash")
	if os.Getenv("GOTRACEBACK") == "crash" {
		return // whoever sets this wants a core dump, within the limit that they chose
	}
	// A core dump would hold the keys. Linux ignores a limit of 0 if it pipes dumps
	// to a program, but it writes none at all under a limit of one byte.
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_CORE, &limit) == nil {
		limit.Cur = min(1, limit.Max)
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &limit) // a limit within the maximum is always allowed
	}
}
