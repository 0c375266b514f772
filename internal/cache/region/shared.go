package region

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// NewMemory returns zeroed memory that has no name in any file system, and that
// processes share by its descriptor. Nobody can change its size.
func NewMemory(purpose string, size int64) (*os.File, error) {
	fd, err := unix.MemfdCreate(purpose, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("cannot create shared memory: %w", err)
	}
	file := os.NewFile(uintptr(fd), purpose)
	if err = errors.Join(file.Chmod(0o600), file.Truncate(size)); err == nil {
		_, err = unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot size shared memory: %w", err), file.Close())
	}
	return file, nil
}

func mapShared(file *os.File, size int64) ([]byte, error) {
	mem, err := unix.Mmap(int(file.Fd()), 0, int(size), readWrite, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("cannot map %d bytes of %s: %w", size, file.Name(), err)
	}
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE) // advice only
	return mem, nil
}

// MapSharedTrusted is MapTrusted for memory from NewMemory.
func MapSharedTrusted(memory *os.File, size int64) (*Trusted, error) {
	mem, err := mapShared(memory, size)
	if err != nil {
		return nil, err
	}
	return newTrusted(mem), nil
}

// MapSharedArena maps memory from NewMemory, or what Lease returned. The caller
// keeps the file open for as long as the arena is.
func MapSharedArena(file *os.File, size int64) (Arena, error) {
	mem, err := mapShared(file, size)
	if err != nil {
		return Arena{}, err
	}
	if seals, _ := unix.FcntlInt(file.Fd(), unix.F_GET_SEALS, 0); seals > 0 && seals&unix.F_SEAL_SHRINK != 0 {
		return Arena{mem: mem}, nil
	}
	return Arena{mem: mem, file: newArenaFile(file, size)}, nil
}

// Lease opens an arena's file again, for other processes to map. It lacks the
// lock that keeps a second server out, which would else outlast this one. It has
// another, by which the next server can tell that they are still there.
func (a *Arena) Lease() (*os.File, error) {
	file, err := os.OpenFile(a.file.file.Name(), os.O_RDWR|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	ours, ourErr := a.file.file.Stat()
	theirs, theirErr := file.Stat()
	if err = errors.Join(ourErr, theirErr); err == nil && !os.SameFile(ours, theirs) {
		err = fmt.Errorf("%s was replaced while it was being opened", file.Name())
	}
	if err == nil {
		err = unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK})
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// mayBeWritten reports whether a caller of an earlier server could still be in
// the middle of a write. A mark shows that the server saw all of them finish.
func (f *arenaFile) mayBeWritten() bool {
	lease := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(f.file.Fd(), unix.F_OFD_GETLK, &lease) != nil || lease.Type != unix.F_RDLCK || lease.Pid != -1 {
		return false
	}
	var mark [1]byte
	_, err := f.file.ReadAt(mark[:], markOffset)
	return mark[0] == 0 && !errors.Is(err, io.EOF)
}
