package daemon

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"syscall"
)

// BecomeUser gives up root for good, in all threads, for a user's name or number.
// It does nothing if the name is empty or the process is not root.
func BecomeUser(name string) error {
	if name == "" || os.Geteuid() != 0 {
		return nil
	}
	if err := become(name); err != nil {
		return fmt.Errorf("cannot become the user %s: %w", name, err)
	}
	return nil
}

func become(name string) error {
	account, err := user.Lookup(name)
	if _, notNumber := strconv.Atoi(name); err != nil && notNumber == nil {
		account, err = user.LookupId(name)
	}
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil || uid == 0 {
		return err
	}
	// Only root may change groups, so they go first. For root, each call sets the saved id too.
	if err := syscall.Setgroups(nil); err != nil {
		return fmt.Errorf("setgroups: %w", err)
	}
	if err := syscall.Setgid(gid); err != nil {
		return fmt.Errorf("setgid: %w", err)
	}
	return os.NewSyscallError("setuid", syscall.Setuid(uid))
}

// AllowFiles raises the limit on open files to n, if it is lower. Beyond the
// hard limit, that takes root.
func AllowFiles(n uint64) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil || limit.Cur >= n {
		return err
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: n, Max: max(n, limit.Max)}); err != nil {
		return fmt.Errorf("cannot raise the limit on open files from %d to %d: %w", limit.Cur, n, err)
	}
	return nil
}
