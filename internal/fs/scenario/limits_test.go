package scenario

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// The kernel refuses most of these itself, but SFTP does not go through it.
func TestOnePastEachLimitIsRefused(t *testing.T) {
	f := newSite(t).open()
	file, err := f.Make(nil, top, "file", vfs.New{Mode: syscall.S_IFREG})
	must(t, err)
	text := func(length int) string { return strings.Repeat("x", length) }
	for name, c := range map[string]struct {
		try     func(over int) error
		refusal syscall.Errno
	}{
		"name": {func(over int) error { return tryPut(f, text(255+over), []byte{1}) }, syscall.ENAMETOOLONG},
		"target": {func(over int) error {
			_, err := f.Make(nil, top, fmt.Sprint("link", over), vfs.New{Mode: syscall.S_IFLNK, Target: text(4095 + over)})
			return err
		}, syscall.ENAMETOOLONG},
		"file":              {func(over int) error { return f.Write(nil, file.Ino, 1<<63-2+uint64(over), []byte{1}) }, syscall.EFBIG},
		"attribute's name":  {func(over int) error { return f.SetXattr(nil, file.Ino, text(255+over), "", 0) }, syscall.ERANGE},
		"attribute's value": {func(over int) error { return f.SetXattr(nil, file.Ino, "a", text(64<<10+over), 0) }, syscall.E2BIG},
		"attributes": {func(over int) (err error) {
			for i := 0; i < 16 && err == nil; i++ {
				err = f.SetXattr(nil, top, fmt.Sprintf("%x", i), text(64<<10-1+over), 0)
			}
			return err
		}, syscall.ENOSPC},
	} {
		if at, past := c.try(0), c.try(1); at != nil || !errors.Is(past, c.refusal) {
			t.Errorf("%s: at the limit %v, and past it %v", name, at, past)
		}
	}
	expectSound(t, f)
}
