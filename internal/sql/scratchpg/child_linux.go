package scratchpg

import "syscall"

// ChildAttributes has a child miss the terminal's Ctrl-C, and get a signal when
// this process dies.
func ChildAttributes(orphaned syscall.Signal) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: orphaned}
}
