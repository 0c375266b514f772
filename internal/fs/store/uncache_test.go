package store

import (
	"errors"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestUncacheDropsTheKernelsPages(t *testing.T) {
	folder := Folder(t.TempDir())
	var disk unix.Statfs_t
	if unix.Statfs(string(folder), &disk) == nil && disk.Type == unix.TMPFS_MAGIC {
		t.Skip("here the kernel's pages are the only copy")
	}
	if err := errors.Join(folder.Create(), folder.Put(t.Context(), "roots/a", make([]byte, 4096))); err != nil {
		t.Fatal(err)
	}
	cached := func() bool {
		file, err := os.Open(string(folder) + "/roots/a")
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		page, err := unix.Mmap(int(file.Fd()), 0, 4096, unix.PROT_READ, unix.MAP_SHARED)
		if err != nil {
			t.Fatal(err)
		}
		var resident byte
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&page[0])), 4096, uintptr(unsafe.Pointer(&resident)))
		if err := unix.Munmap(page); err != nil || errno != 0 {
			t.Fatal(err, errno)
		}
		return resident&1 != 0
	}
	before := cached()
	if folder.Uncache("roots/a"); cached() {
		t.Error("the page is still cached")
	} else if !before {
		t.Skip("the kernel had dropped the page by itself")
	}
}
