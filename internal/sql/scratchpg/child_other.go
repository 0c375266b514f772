//go:build !linux

package scratchpg

import "syscall"

// ChildAttributes leaves a child in this process's group, so that Ctrl-C ends both.
func ChildAttributes(syscall.Signal) *syscall.SysProcAttr { return &syscall.SysProcAttr{} }
