package region

import (
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

// isEnclaveShared recognises a file on Gramine's untrusted_shm mount, which shows
// as a character device with no number. Linux itself opens no such device.
func isEnclaveShared(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && info.Mode()&fs.ModeCharDevice != 0 && stat.Rdev == 0
}

// mapEnclaveShared is claim for a file that can only be sized and mapped. No lock
// would bind the host; a second cache on the file shows as tampering.
func (f *arenaFile) mapEnclaveShared(oldSize int64) ([]byte, error) {
	if oldSize > 0 {
		header, err := unix.Mmap(f.fd(), 0, HeaderSize, readWrite, unix.MAP_SHARED)
		if err != nil {
			return nil, err
		}
		start := make([]byte, len(labelPrefix))
		copyUnlessFault(start, header)
		Unmap(header)
		if string(start) != labelPrefix {
			return nil, errOtherData
		}
	}
	if err := f.file.Truncate(f.size); err != nil {
		return nil, err
	}
	mem, err := unix.Mmap(f.fd(), 0, int(f.size), readWrite, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	f.mapOnly = true
	copyUnlessFault(mem, []byte(label))
	return mem, nil
}
