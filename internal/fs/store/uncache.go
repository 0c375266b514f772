package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// Uncache has the kernel drop its pages of an object, so that the next Get asks
// the disk or the file server. Whatever fails here fails that Get too.
func (f Folder) Uncache(name string) {
	_ = f.within(func(root *os.Root) error {
		file, err := root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) // only for what is no file
		return file.Close()
	})
}
