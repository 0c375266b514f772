// Package statedir keeps trusted state in a private folder: one process at a
// time, files that only their owner can read, each replaced whole or not at all.
package statedir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/disk"
)

const (
	suffix      = ".state"
	draftSuffix = suffix + ".draft"
)

// Dir is a locked state folder. It keeps working if the process changes its
// working folder.
type Dir struct {
	root   *os.Root
	folder *os.File // holds the lock
}

// Open creates the folder if need be, and locks it.
func Open(path string) (*Dir, error) {
	d := &Dir{}
	if err := d.open(path); err != nil {
		_ = d.Close() // the first error is the cause
		return nil, fmt.Errorf("cannot use %s as the state folder: %w", path, err)
	}
	return d, nil
}

func (d *Dir) open(path string) (err error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	if d.root, err = os.OpenRoot(path); err != nil {
		return err
	}
	if d.folder, err = d.root.Open("."); err != nil {
		return err
	}
	if err := unix.Flock(int(d.folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("another process is using it")
	} else if err != nil {
		return err
	}
	return d.makePrivate()
}

// makePrivate leaves the mode of a folder alone if it serves other purposes too.
func (d *Dir) makePrivate() error {
	info, err := d.folder.Stat()
	if err != nil {
		return err
	}
	if !ownedByUs(info) {
		return errors.New("it belongs to another user")
	}
	names, err := d.folder.Readdirnames(-1)
	if err != nil {
		return err
	}
	shared := info.Mode()&fs.ModeSticky != 0
	for _, name := range names {
		shared = shared || !strings.HasSuffix(name, suffix) && !strings.HasSuffix(name, draftSuffix)
	}
	switch {
	case !shared:
		return d.folder.Chmod(0o700)
	case info.Mode()&0o022 != 0:
		return errors.New("other users may write to it; give it a folder of its own")
	default:
		return nil
	}
}

func ownedByUs(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}

// Close unlocks the folder.
func (d *Dir) Close() (err error) {
	if d.folder != nil {
		err = d.folder.Close()
	}
	if d.root != nil {
		err = errors.Join(err, d.root.Close())
	}
	return err
}

// ErrUnfinished means that there is no saved state, but a draft of one.
var ErrUnfinished = errors.New("the last run did not save its state")

// Read opens a saved state. If there is none, the error is ErrUnfinished or
// matches fs.ErrNotExist.
func (d *Dir) Read(name string) (*os.File, error) {
	file, err := d.root.OpenFile(name+suffix, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := d.root.Lstat(name + draftSuffix); err == nil {
			return nil, ErrUnfinished
		}
	}
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err != nil || !ownedByUs(info) || !info.Mode().IsRegular() {
		return nil, errors.Join(fmt.Errorf("%s is not a file of this user's", file.Name()), err, file.Close())
	}
	return file, nil
}

// Remove deletes a saved state for good.
func (d *Dir) Remove(name string) error {
	if err := d.root.Remove(name + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.folder.Sync()
}

// Draft is a state that is being written. It does not count until it is published.
type Draft struct {
	*os.File
	dir  *Dir
	name string
}

// NewDraft starts a draft, and reserves size bytes of disk for it.
func (d *Dir) NewDraft(name string, size int64) (*Draft, error) {
	if err := d.root.Remove(name + draftSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	file, err := d.root.OpenFile(name+draftSuffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := disk.Reserve(file, size); err != nil {
		err = fmt.Errorf("cannot reserve %d MiB for the state in %s: %w", (size+1<<20-1)>>20, d.root.Name(), err)
		return nil, errors.Join(err, file.Close(), d.root.Remove(name+draftSuffix))
	}
	return &Draft{File: file, dir: d, name: name}, nil
}

// Publish makes what was written the saved state, durably.
func (f *Draft) Publish() error {
	size, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	if err := errors.Join(f.Truncate(size), f.Sync()); err != nil {
		return err
	}
	if err := f.dir.root.Rename(f.name+draftSuffix, f.name+suffix); err != nil {
		return err
	}
	return f.dir.folder.Sync()
}
