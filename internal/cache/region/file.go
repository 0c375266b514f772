package region

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/cloakroom/cloakroom/internal/disk"
)

// HeaderSize is the room for the label at the start of every arena.
const HeaderSize = 4096

// The label keeps a mistyped path from destroying some other file. Nothing
// else relies on it, so it need not be authenticated.
const (
	labelPrefix = "cloakroom arena, format "
	label       = labelPrefix + "1\n"
	// labelAttribute says the same, and outlasts tampering with the content.
	labelAttribute = "user.cloakroom.arena"

	markOffset, markSize = 64, 64
)

// Mark returns the text that was last set to tell this arena from others.
func (a *Arena) Mark() string {
	mark := make([]byte, markSize)
	a.Read(mark, markOffset)
	return string(bytes.TrimRight(mark, "\x00"))
}

// SetMark changes the arena's mark.
func (a *Arena) SetMark(mark string) {
	a.Write(markOffset, append([]byte(mark), make([]byte, markSize-len(mark))...))
}

// Sync writes an arena file to its disk.
func (a *Arena) Sync() error { return a.file.file.Sync() }

type arenaFile struct {
	file     *os.File
	size     int64
	claimed  bool // by this process, which then closes it
	mapOnly  bool // it can be neither read nor written
	warnings rate.Sometimes
}

func newArenaFile(file *os.File, size int64) *arenaFile {
	return &arenaFile{file: file, size: size, warnings: rate.Sometimes{Interval: time.Minute}}
}

var (
	errRemoved   = errors.New("the arena was removed, to be made anew")
	errOtherData = errors.New("it holds other data, which would be overwritten; remove it or choose another path")
)

// MapArenaFile maps the file at path, shared, creating and sizing it as needed.
func MapArenaFile(path string, size int64) (Arena, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if errors.Is(err, unix.ELOOP) {
		return Arena{}, fmt.Errorf("cannot use %s as the arena: it is a symbolic link, which others could aim anywhere; give the real path", path)
	}
	if err != nil {
		return Arena{}, fmt.Errorf("cannot open the arena: %w", err)
	}
	f := newArenaFile(file, size)
	mem, err := f.claim()
	if err != nil {
		_ = file.Close() // the first error is the cause
		if errors.Is(err, errRemoved) {
			return MapArenaFile(path, size)
		}
		return Arena{}, fmt.Errorf("cannot use %s as the arena: %w", path, err)
	}
	return Arena{mem: mem, file: f}, nil
}

func (f *arenaFile) claim() ([]byte, error) {
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	if isEnclaveShared(info) {
		return f.mapEnclaveShared(info.Size())
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	if err := unix.Flock(f.fd(), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return nil, errors.New("another cache is using it")
	} else if err != nil {
		return nil, fmt.Errorf("locking it: %w", err)
	}
	if err := f.checkLabel(info.Size()); err != nil {
		return nil, err
	}
	if f.mayBeWritten() {
		if err := os.Remove(f.file.Name()); err != nil {
			return nil, fmt.Errorf("callers of the last server still have it mapped, and it cannot be replaced: %w", err)
		}
		return nil, errRemoved
	}
	if err := disk.Reserve(f.file, f.size); err != nil {
		_ = f.file.Truncate(info.Size()) // give back what was reserved
		return nil, fmt.Errorf("reserving %d MiB for it: %w", f.size>>20, err)
	}
	if info.Size() > f.size { // what is left must not pass for the saved arena
		if _, err := f.file.WriteAt(make([]byte, markSize), markOffset); err != nil {
			return nil, err
		}
	}
	if err := f.file.Truncate(f.size); err != nil {
		return nil, err
	}
	if err := f.writeLabel(); err != nil {
		return nil, err
	}
	f.claimed = true
	return unix.Mmap(f.fd(), 0, int(f.size), readWrite, unix.MAP_SHARED)
}

// checkLabel accepts an arena, or a file that holds nothing but zeros. It skips
// holes, since whoever can write the file can make one that takes years to read.
func (f *arenaFile) checkLabel(size int64) error {
	if _, err := unix.Fgetxattr(f.fd(), labelAttribute, nil); err == nil {
		return nil
	}
	chunk := make([]byte, 1<<16)
	for offset := int64(0); offset < size; offset += int64(len(chunk)) {
		data, err := f.file.Seek(offset, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) {
			break // only a hole is left
		} else if err == nil {
			offset = data
		}
		n, err := f.file.ReadAt(chunk, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if offset == 0 && bytes.HasPrefix(chunk[:n], []byte(labelPrefix)) {
			return nil
		}
		if bytes.Count(chunk[:n], []byte{0}) != n {
			return errOtherData
		}
	}
	return nil
}

func (f *arenaFile) writeLabel() error {
	_ = unix.Fsetxattr(f.fd(), labelAttribute, []byte("1"), 0) // not every file system has them
	_, err := f.file.WriteAt([]byte(label), 0)
	return err
}

func (f *arenaFile) fd() int { return int(f.file.Fd()) }

func (f *arenaFile) close() error {
	// If the label was scribbled on, the next start should still know the file.
	return errors.Join(f.writeLabel(), f.file.Close())
}

// copy survives a file that was cut short under the mapping. Should the second
// try fault too, the lost read or write fails verification like any other change.
func (f *arenaFile) copy(dst, src []byte) {
	if copyUnlessFault(dst, src) {
		return
	}
	err := disk.Reserve(f.file, f.size)
	f.warnings.Do(func() {
		slog.Warn("the arena file was cut short, or its disk failed", "file", f.file.Name(), "restored", err == nil)
	})
	copyUnlessFault(dst, src)
}

func copyUnlessFault(dst, src []byte) (ok bool) {
	before := debug.SetPanicOnFault(true)
	defer func() {
		debug.SetPanicOnFault(before)
		if !ok {
			_ = recover()
		}
	}()
	copy(dst, src)
	return true
}
